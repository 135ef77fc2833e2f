import datetime
import random
import zipfile
from decimal import Decimal

import openpyxl
import pytest

from occontrol.errors import InputError
from occontrol.io.tables.reader import Dialect, read_table
from occontrol.io.tables.records import MAX_LINES, MAX_ROWS

COLUMNS = {"name": str, "preservation": bool, "a": float, "gamma1": float, "Sc": float}
PLAIN = "name,gamma1,Sc\nCafé,0.35,1200.5\nMilk,0.4,2000\n"
VALUES = [
    {"name": "Café", "gamma1": 0.35, "Sc": 1200.5},
    {"name": "Milk", "gamma1": 0.4, "Sc": 2e3},
]


@pytest.fixture
def read(tmp_path):
    def read(content, columns=COLUMNS, **options):
        path = tmp_path / "table"
        if isinstance(content, openpyxl.Workbook):
            content.save(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, columns, **options)

    return read


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def rewritten(tmp_path, book, old, new):
    """The bytes of the workbook, with `old` replaced by `new` in its XML."""
    book.save(tmp_path / "old.xlsx")
    with zipfile.ZipFile(tmp_path / "old.xlsx") as a, zipfile.ZipFile(tmp_path / "new", "w") as b:
        assert any(old in a.read(name) for name in a.namelist())
        for name in a.namelist():
            b.writestr(name, a.read(name).replace(old, new))
    return (tmp_path / "new").read_bytes()


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("cp1252"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.replace(",", " | ").replace("é", "e\u0301"),
        PLAIN.replace("\n", ",,\r\n,,,\r\n"),
        "sep=:\n" + PLAIN.replace(",", ":"),
        f"```csv\n{PLAIN}```\n",
        "Products; spring, 2024\n\nName,Ann\n" + PLAIN + "# checked\n",
        PLAIN + "Total,0.75,3200.5\n",
        ",name,gamma1,Sc\n0,Café,0.35,1200.5\n1,Milk,0.4,2000\n",
        " NAME ;Γ₁;;S_c\nCafé;0,35;;1.200,5\nMilk;0,4;;2.000\n",
        'Product, γ1, sc\n"Café", 35%, "1,200.5"\nMilk, 0.4, "2,000"',
        'name,gamma1,Sc\nCafé,"0,35","1200,5"\nname,gamma1,Sc\nMilk,"0,4",2000\n',
    ],
)
def test_one_table_in_many_forms(read, content):
    table = read(content, aliases={"product": "name"})
    assert table.columns == ("name", "gamma1", "Sc")
    assert [(row.values, row.error) for row in table.rows] == [(row, None) for row in VALUES]


def test_dialect_lines_and_notes(read):
    table = read('Title\nname;a\n"Café\nnoir";0,5\n\nTea;\n'.encode("cp1252"))
    assert table.dialect == Dialect(";", ",", "cp1252")
    assert [(row.line, row.values) for row in table.rows] == [
        (3, {"name": "Café\nnoir", "a": 0.5}),
        (6, {"name": "Tea"}),
    ]
    assert "Windows-1252" in table.notes[0] and "line 1" in table.notes[1]


@pytest.mark.parametrize(
    ("content", "decimal", "value"),
    [
        ("a,Sc\n1.234,1", None, 1.234),
        ("a;Sc\n1.234;0,5", None, 1234),
        ("a;Sc\n1.234;0.5", None, 1.234),
        ("a;Sc\n1,234;0,001", None, 1.234),
        ("a;Sc\n1,234;1", ".", 1234),
        ("a,Sc\n1.234,1", ",", 1234),
        ("a;Sc\n1,234;1", None, None),
        ("a\tSc\n1.234\t1", None, None),
        ('a,Sc\n"1,234",1', None, None),
        ('a,Sc\n1.234,"0,5"', None, None),
        ("a;Sc\n1.234;0,5\n1;0.5", None, None),
    ],
)
def test_ambiguous_separators_are_settled_or_refused(read, content, decimal, value):
    row = read(content, decimal=decimal).rows[0]
    assert row.values.get("a") == value
    if value is None:
        assert row.error.startswith("line 2: column 'a'") and "1.234 or 1234" in row.error


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("x,yes,n/a", "'n/a' is not a number"),
        ("x,perhaps,1", "neither yes nor no"),
        ("x,yes,1,5", "'5' in column 4 has no header"),
        ("x,1", "2 of the header's 3 cells"),
        ("x,yes,", "column 'a' is empty"),
        ('"x,yes,1\n"y",no,2', "joins this row"),
    ],
)
def test_a_bad_row_spoils_only_itself(read, line, message):
    first, bad, last = read(f"name,preservation,a\nA,no,1\n{line}\nB,Y,2\n", required=["a"]).rows
    assert bad.error.startswith("line 3: ") and message in bad.error
    assert (first.error, last.error) == (None, None)
    assert last.values == {"name": "B", "preservation": True, "a": 2}


def test_a_product_named_total_is_kept(read):
    assert len(read("name,a\nA,1\nB,2\nTotal,40\n").rows) == 3


def test_case_tells_columns_apart_where_it_must(read):
    assert read("T,t\n1,2", {"t": float, "T": float}).rows[0].values == {"T": 1, "t": 2}


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("name,gama1\nx,1", {}, "line 1: unknown column 'gama1'; did you mean 'gamma1'"),
        ("name;Sc (k€)\nx;1", {}, r"'Sc \(k€\)'; did you mean 'Sc'"),
        ("gamma1,γ₁\n1,2", {}, "columns 1 and 2 both give 'gamma1'"),
        ("name,γ1\nx,1".encode("cp1253"), {}, "set the encoding"),
        ("name\nx", {"required": ["a"]}, "lacks the column 'a'"),
        ("a,45\nname,Sc\nx,1", {}, "line 1: these values stand above the header"),
        ("1,2\n3,4", {}, "no header"),
        ('name,a\nx,1\n"y,2\nz,3\n', {}, "line 3: a quote"),
        ("name,a\n", {}, "no rows"),
        ("\n ,\n", {}, "is empty"),
        (PLAIN, {"decimal": ";"}, "decimal mark"),
        (PLAIN, {"sheet": "one"}, "not a workbook"),
        (b"PK\x03\x04 cut short", {}, "not a readable xlsx"),
        pytest.param("a\n" + "1\n" * (MAX_ROWS + 1), {}, "limit", id="rows"),
        pytest.param("\n" * (MAX_LINES + 1), {}, "limit", id="empty lines"),
    ],
)
def test_faults_of_the_whole_file(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_random_bytes_give_a_table_or_an_input_error(read):
    pieces = [b"a", b"name", b"1", b",", b";", b"\n", b"\n", b'"', b".", b"\0", b"\xe9", b"\x81"]
    generator, tables = random.Random(0), 0
    for _ in range(500):
        try:
            table = read(b"name,a" + b"".join(generator.choices(pieces, k=12)))
        except InputError:
            continue
        assert table.rows
        tables += 1
    assert tables > 20


def test_workbook_cells(read):
    book = workbook(
        ["Plan"],
        [],
        [None, "Name", "A", "preservation"],
        [None, 7, "4,5", True],
        [None, "date", datetime.date(2024, 5, 1)],
        [None, "error", "#DIV/0!"],
        [None, "formula", "=1+1"],
        [None, "merged", 3],
        [None, "below", None, 0],
    )
    book.active.merge_cells("A1:D1")
    book.active.merge_cells("C8:C9")
    table = read(book)
    good, date, error, formula, _, below = table.rows
    assert (good.line, good.values) == (4, {"name": "7", "a": 4.5, "preservation": True})
    assert "date" in date.error and "#DIV/0!" in error.error and "no saved value" in formula.error
    assert below.values == {"name": "below", "a": 3, "preservation": False}
    assert table.dialect is None


def test_saved_values_of_formulas(read, tmp_path):
    book = workbook(["a"], ["=1+1"])
    assert read(rewritten(tmp_path, book, b"<v />", b"<v>2</v>")).rows[0].values == {"a": 2}
    placeholder = rewritten(tmp_path, book, b"<v />", b"<v>0</v>")
    assert "no saved value" in read(placeholder).rows[0].error
    book.calculation.fullCalcOnLoad = False
    assert read(rewritten(tmp_path, book, b"<v />", b"<v>0</v>")).rows[0].values == {"a": 0}


def test_a_wrong_stored_size_cuts_nothing_off(read, tmp_path):
    data = rewritten(tmp_path, workbook(["a", "Sc"], [1, 2], [3, 4]), b'"A1:B3"', b'"A1:A2"')
    assert read(data).rows[1].values == {"a": 3, "Sc": 4}


def test_several_sheets(read):
    book = workbook(["name", "a"], ["x", 1])
    book.create_sheet("Notes", 0).append(["Name", "Ann"])
    assert read(book).notes == ("read sheet 'Sheet' and not 'Notes'",)
    book.copy_worksheet(book["Sheet"])["B2"] = 2
    with pytest.raises(InputError, match="'Sheet', 'Sheet Copy'; choose one"):
        read(book)
    assert read(book, sheet="sheet copy").rows[0].values["a"] == 2
    with pytest.raises(InputError, match="did you mean 'Sheet'"):
        read(book, sheet="Shet")


@pytest.mark.parametrize("limit", ["MAX_UNPACKED", "MAX_ROWS", "MAX_LINES", "MAX_COLUMNS"])
def test_workbook_limits(read, monkeypatch, limit):
    monkeypatch.setattr(f"occontrol.io.tables.workbook.{limit}", 1)
    with pytest.raises(InputError, match="limit"):
        read(workbook(["a", "Sc"], *[[1, 2]] * 60))


def test_printed_figures_keep_their_digits(read):
    columns = {"a": Decimal, "change": Decimal}
    resolve = {"TP(p*)": "a", "% change in b": "change", "Case": ""}.get
    text = "Case;TP(p*);% change in b\nx;1 412,10*;-20\ny;4,0e3;+2,5%\nz;–;0\n"
    table = read(text, columns, resolve=resolve)
    assert [[str(x) for x in row.values.values()] for row in table.rows] == [
        ["1412.10", "-0.20"],
        ["4.0E+3", "0.025"],
        ["0.00"],
    ]
    assert (table.carried, table.rows[0].carried) == (("Case",), ("x",))
    book = workbook(["a"], [300], [0.25], [1412.1], [0.2])
    book.active["A4"].number_format, book.active["A5"].number_format = "#,##0.00 €", "0.0%"
    digits = [str(row.values["a"]) for row in read(book, columns).rows]
    assert digits == ["300", "0.25", "1412.10", "0.200"]
