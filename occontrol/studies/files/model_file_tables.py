"""The lookup tables of a model file, under `[tables.NAME]`."""

from pathlib import Path

from occontrol.errors import InputError, unknown_name
from occontrol.formula import Table, normal_name
from occontrol.io.tables.reader import read_table
from occontrol.io.toml_file import TomlFile

KEYS = ("x", "y", "kind", "file")


def lookup_tables(file: TomlFile | None) -> dict[str, Table]:
    """All that a model file has, by name. A model without a file has none."""
    return {name: lookup_table(file, name) for name in file.data.get("tables", ())} if file else {}


def lookup_table(file: TomlFile, name: str) -> Table:
    """`x` and `y` are lists of numbers, or with `file` the headings of two of its columns."""
    given = file.data["tables"][name]
    with file.at("tables", name):
        if not isinstance(given, dict) or not {"x", "y"} <= set(given):
            raise InputError("a lookup table needs x and y, as in { x = [0, 7], y = [20, 35] }")
        for key in given.keys() - set(KEYS):
            raise InputError(unknown_name("key", key, KEYS))
        x, y = given["x"], given["y"]
        if "file" in given:
            if not all(isinstance(text, str) for text in (given["file"], x, y)):
                raise InputError('with file = "demand.csv", x and y are headings, as in x = "day"')
            x, y = _columns(Path(file.path).parent / given["file"], normal_name(x), normal_name(y))
        return Table(x, y, given.get("kind", "lines"))


def _columns(path: Path, x: str, y: str) -> tuple[list[float], list[float]]:
    table = read_table(path, {x: float, y: float}, required=(x, y), resolve=lambda heading: "")
    for row in table.rows:
        if row.error:
            raise InputError(f"{path}, {row.error}")
    return [row.values[x] for row in table.rows], [row.values[y] for row in table.rows]
