import random
import tomllib

import pytest

from occontrol.errors import InputError
from occontrol.io.toml_file import MAX_BYTES, read_toml

MODEL = '''\
title = """a [fake]
demand = 1 # \\""" “β”"""   # it's a comment
when = 1979-05-27 07:32:00.5
[decisions]
p = [4,
     12, # high
]
"a.b" . 'c' = 'x # y'
[[cycle.regimes]]
demand = "a"
[[cycle.regimes]]
  demand = "b"
  controls = { R = ["0", "p"], u.max = -1e3 }
[cycle.regimes.extra]
list = [{ x = 1 }, { x = 0x1F }]
'''


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(content, **options):
        (tmp_path / "f.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_toml("f.toml", **options)

    return read


@pytest.mark.parametrize(
    ("keys", "position"),
    [
        (("when",), (3, 1)),
        (("decisions", "p", 1), (6, 6)),
        (("decisions", "a.b", "c"), (8, 9)),
        (("cycle", "regimes", 0, "demand"), (10, 1)),
        (("cycle", "regimes", 1, "demand"), (12, 3)),
        (("cycle", "regimes", 1, "controls", "R", 1), (13, 26)),
        (("cycle", "regimes", 1, "controls", "u", "max"), (13, 34)),
        (("cycle", "regimes", 1, "extra", "list", 1, "x"), (15, 22)),
        (("cycle", "regimes", 1, "absent"), (11, 9)),
    ],
)
def test_positions(read, keys, position):
    assert read(MODEL).position(*keys) == position


def test_errors_get_the_innermost_key(read):
    file = read(MODEL)
    with pytest.raises(InputError) as caught, file.at("cycle"), file.at("cycle", "regimes", 1):
        raise InputError("no end")
    assert str(caught.value) == "f.toml, line 11, column 9, cycle.regimes[2]: no end"


def test_valid_toml_is_unchanged_and_broken_toml_is_an_input_error(read):
    generator, valid = random.Random(0), 0
    for _ in range(600):
        at = generator.randrange(len(MODEL))
        text = (
            MODEL[:at]
            + generator.choice("\"'[]{}=,.#\n\\a1")
            + MODEL[at + generator.randrange(2) :]
        )
        try:
            expected = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            try:
                read(text)  # the reader accepts some slips that tomllib refuses
            except InputError as error:
                assert str(error).startswith("f.toml, line ")
        else:
            if "β" not in "".join(expected):  # the reader spells out a Greek key
                assert read(text).data == expected
                valid += 1
    assert valid > 100


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_typed_forms(read, encoding):
    text = "```toml\r[x]\r\nβ\u00a0= .5\r\n'γ₁' = −2.\nlambda = True\nR = “2θ”\nc = {ψ = ‘a’}\n```"
    file = read(text.encode(encoding))
    assert file.data == {
        "x": {"beta": 0.5, "gamma1": -2, "lam": True, "R": "2θ", "c": {"psi": "a"}}
    }
    assert file.position("x", "c", "psi") == (7, 6)


def test_the_code_page_matters_only_outside_comments(read):
    assert read("a = 1 # Молоко".encode("cp1251")).data == {"a": 1}
    data = '# Сыр\nname = "#1 Молоко"'.encode("cp1251")
    with pytest.raises(InputError, match=r"line 2.*code page"):
        read(data)
    assert read(data, encoding="cp1251").data == {"name": "#1 Молоко"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = 1\nβ = 0,5", r"line 2, column 6.*decimal point"),
        ("x = {a = 0,5}", "decimal point"),
        ("β = 1\nbeta = 2", "line 2, column 1: 'beta' is given twice"),
        ("[a]\n[a]", "line 2.*twice"),
        ("model = d1", "column 9.*in quotes"),
        ("R = 2*t", "in quotes"),
        ("R = [0, p - c]", "in quotes"),
        ('file = "C:\\data"', "backslash"),
        ('R = "2*t\n', "Close the quotes"),
        ("a =\n", "Give a value"),
        ('a = "' + '\\"' * 50_000, "line 1"),
        ("a: 1", "name = value"),
        ("a = [1,\n", "line 1"),
        ("a = " + "[" * 5000, "limit"),
        ("a." * 5000 + "a = 1", "limit"),
        ("a = " + "9" * 5000, "not valid TOML"),
        ("#" * (MAX_BYTES + 1), "limit"),
        (" \n", "empty"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match="(?s)" + message):
        read(text)
