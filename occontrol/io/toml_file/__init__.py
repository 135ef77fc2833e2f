"""Read a scenario, policy or model file, and report its faults by key and position."""

import json
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from occontrol.errors import InputError, LocatedError
from occontrol.io.text import decode, read_bytes
from occontrol.io.toml_file.scan import STRING, Keys, Scan

__all__ = ["TomlFile", "read_toml", "toml_line"]

# Hundreds of times the largest model file, and still read in about a second.
MAX_BYTES = 500_000
# How much of a broken line a message shows.
_SHOWN = 100
# Group 1 is a comment; strings are matched only to be passed over.
_COMMENT = f'{STRING}|".*|(#.*)'

# A broken line that matches a pattern gets its advice. The first match wins.
_ADVICE = (
    (
        r"[^=]*=\s*[-−+]?[0-9][0-9.]*(,[0-9.]+)+\s*(#.*)?$|.*\{.*=\s*-?[0-9]+,[0-9]+\s*[,}]",
        "Write a number with a decimal point and no commas, as 1234.5, and a list as [1, 2].",
    ),
    (r'[^=]*=.*"[^"]*\\', "Put text that holds a backslash in single quotes, or use / in a path."),
    (r"[^=]*=\s*(#.*)?$", "Give a value after '=', or delete the line."),
    (r"""[^=]*=\s*("[^"]*|'[^']*)$""", "Close the quotes on the same line."),
    (
        r"""[^=]*=\s*[^\s"'\[{]|.*[\[,=]\s*[^\W\d][^"'=]*[,\]}]""",
        'Put text and formulas in quotes, as R = "2*t"; a number takes no unit or spaces.',
    ),
    (r"\s*[^\s=\[][^=]*$", "Write each setting as name = value, and start a comment with #."),
)


@dataclass(frozen=True)
class TomlFile:
    """A file's `data`, with every key spelled by `normal_name`, and where each key stands.

    `text` is the whole file, decoded. A key path is given as for indexing:
    ("cycle", "regimes", 0, "demand").
    """

    path: Path
    data: dict[str, Any]
    text: str
    _offsets: Mapping[Keys, int]

    def position(self, *keys: str | int) -> tuple[int, int]:
        """The line and column, from 1, of a key, or of its nearest parent if it is absent."""
        while keys and keys not in self._offsets:
            keys = keys[:-1]
        return _position(self.text, self._offsets.get(keys, 0))

    def where(self, *keys: str | int) -> str:
        """As "model.toml, line 9, column 1, cycle.regimes[1].demand"; items count from 1."""
        if not keys:
            return str(self.path)
        line, column = self.position(*keys)
        name = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in keys)
        return f"{self.path}, line {line}, column {column}, {name.removeprefix('.')}"

    def comment(self, *keys: str | int) -> str:
        """The comment at the end of a key's line, or "" if there is none."""
        line = self.text[self._offsets.get(keys, len(self.text)) :].partition("\n")[0]
        found = (match[1] for match in re.finditer(_COMMENT, line) if match[1])
        return next(found, "").strip("# \t\r")

    @contextmanager
    def at(self, *keys: str | int) -> Iterator[None]:
        """Put `where(*keys)` before any InputError from the block. The innermost block wins."""
        try:
            yield
        except LocatedError:
            raise
        except InputError as error:
            raise self.located(error, *keys) from None

    def located(self, error: InputError, *keys: str | int) -> LocatedError:
        """The same error, with `where(*keys)` before its message."""
        return LocatedError(f"{self.where(*keys)}: {error}")


def read_toml(path: str | os.PathLike[str], encoding: str | None = None) -> TomlFile:
    """Read a TOML file. One that is missing, too large, empty or broken raises InputError."""
    source = os.fspath(path)
    text = decode(read_bytes(path, MAX_BYTES), source, encoding, ignore=_COMMENT).text
    if not text.strip():
        raise InputError(f"{source} is empty")

    def fault(offset: int, problem: str) -> InputError:
        line, column = _position(text, offset)
        return InputError(f"{source}, line {line}, column {column}: {problem}")

    scan = Scan(text, fault)
    try:
        return TomlFile(Path(path), tomllib.loads(scan.text), text, scan.offsets)
    except (ValueError, RecursionError) as error:
        problem, offset = _locate(str(error), scan.text)
    offset = scan.original_offset(offset)
    line = text.split("\n")[text.count("\n", 0, offset)][:_SHOWN]
    advice = next((f"\n{advice}" for pattern, advice in _ADVICE if re.match(pattern, line)), "")
    shown = "".join(char if char.isprintable() else " " for char in line).strip()
    raise fault(offset, f"not valid TOML ({problem}):\n    {shown}{advice}")


def toml_line(key: str, value: Any) -> str:
    """`key = value` in TOML, for a finite number, a bool, text, or a list or a dict of those."""
    if isinstance(value, dict):
        text = f"{{ {', '.join(toml_line(*pair) for pair in value.items())} }}"
    else:
        text = json.dumps(value, ensure_ascii=False)
    return f"{key if key.isascii() else json.dumps(key, ensure_ascii=False)} = {text}"


def _locate(message: str, text: str) -> tuple[str, int]:
    """Split tomllib's message into the problem and its offset in `text`."""
    problem = message.partition(" (at ")[0]
    problem = problem[0].lower() + problem[1:]
    if place := re.search(r"\(at line (\d+), column (\d+)\)$", message):
        above = text.split("\n")[: int(place[1]) - 1]
        return problem, sum(len(line) + 1 for line in above) + int(place[2]) - 1
    return problem, len(text.rstrip())


def _position(text: str, offset: int) -> tuple[int, int]:
    return text.count("\n", 0, offset) + 1, offset - text.rfind("\n", 0, offset)
