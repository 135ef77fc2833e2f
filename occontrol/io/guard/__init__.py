"""No command replaces one of its inputs, or a file that occontrol did not write.

A command runs inside `guarded()`, which notes each file that is read. Before its work it calls
`reserve` with the files that it may write, and is refused if one of them is in the way. Should a
file be in the way after all, or be locked by a spreadsheet, the result gets a numbered name.
"""

import logging
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from occontrol.errors import InputError
from occontrol.io.guard import provenance
from occontrol.io.guard.provenance import PAGE, PENDING, RECORD, Digests

Name = str | os.PathLike[str]

_LOG = logging.getLogger(__name__)
_FILE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".json", ".html")


@dataclass
class _Command:
    """What one command has read, and what it may write. Folders are keyed by their real paths."""

    inputs: list[tuple[Path, str]] = field(default_factory=list)
    reserved: list[Path] = field(default_factory=list)
    folders: dict[Path, Digests] = field(default_factory=dict)
    changed: set[Path] = field(default_factory=set)
    renamed: dict[Path, Path] = field(default_factory=dict)


_COMMAND: ContextVar[_Command] = ContextVar("command")


@contextmanager
def guarded() -> Iterator[None]:
    """The extent of one command, as a `with` block or a decorator. An inner one joins the outer."""
    if _COMMAND.get(None):
        yield
        return
    token = _COMMAND.set(command := _Command())
    try:
        yield
    finally:
        try:
            for folder in command.changed:
                _move_record_to_page(folder, command.folders[folder])
        finally:
            _COMMAND.reset(token)


def reserve(
    out: Name | None, *files: str, tables: Iterable[str] = (), figures: Iterable[str] = ()
) -> Path | None:
    """Check that a report can go to the folder `out`, if there is one. Nothing is written yet.

    The report is report.html, result.json, the `files`, NAME.csv and NAME.tex for each of the
    `tables`, and NAME.pdf and NAME.png for each of the `figures`. A name may hold a `*`.
    """
    if out is None:
        return None
    folder = protect(out)
    _check_folder(folder)
    names = [PAGE, RECORD, *files]
    names += [name + suffix for name in tables for suffix in (".csv", ".tex")]
    names += [name + suffix for name in figures for suffix in (".pdf", ".png")]
    existing = sorted({path for name in names for path in folder.glob(name)})
    command = _COMMAND.get()
    command.reserved += existing
    for source, kind in command.inputs:
        _spare_input(source, kind, existing)
    if foreign := [path.name for path in existing if not (_replaceable(path) or _locked(path))]:
        them = "them" if len(foreign) > 1 else "it"
        raise InputError(
            f"the results would overwrite {', '.join(foreign)} in the folder {str(folder)!r}. "
            f"occontrol did not write {them}, or someone has changed {them} since. "
            f"Move or delete {them}, or choose another folder for out"
        )
    return folder


def protect(out: Name) -> Path:
    """Guard the files of the folder `out` from now on, and refuse nothing. For finished work."""
    folders, real = _COMMAND.get().folders, Path(os.path.realpath(out))
    if real not in folders:
        folders[real] = provenance.recorded(real)
    return Path(out)


def note_input(path: Name, kind: str) -> None:
    """Note that the command has read this file, which messages call a `kind`, such as "table"."""
    if command := _COMMAND.get(None):
        command.inputs.append((Path(path), kind))
        _spare_input(Path(path), kind, command.reserved)


def free_name(path: Path) -> Path:
    """`path` if it may be written, or else the first of NAME-2, NAME-3 and so on that may."""
    return path if _replaceable(path) else next(alternatives(path))


def alternatives(path: Path) -> Iterator[Path]:
    """The numbered names that may be written in place of `path`."""
    return filter(_replaceable, (path.with_stem(f"{path.stem}-{n}") for n in count(2)))


def written_as(path: Path) -> Path:
    """Where this command put the file that it meant to write to `path`."""
    command = _COMMAND.get(None)
    return command.renamed.get(path, path) if command else path


def is_guarded(path: Path) -> bool:
    return _digests(path) is not None


@contextmanager
def replacing(path: Path) -> Iterator[None]:
    """Claim a file before it is put in place. A run that is killed just after that could otherwise
    not be resumed, as the file would seem to be someone else's."""
    if (digests := _digests(path)) is None:
        yield
        return
    before = dict(digests)
    digests[path.name] = None
    _save_record(path, digests)
    try:
        yield
    except OSError:
        digests.clear()
        digests.update(before)
        _save_record(path, digests)
        raise


def note_written(meant: Path, path: Path, growing: bool = False) -> None:
    """Record that occontrol wrote `path`, in place of `meant` if the two differ."""
    if (digests := _digests(path)) is None:
        return
    if path != written_as(meant):
        _COMMAND.get().renamed[meant] = path
        _LOG.warning("%s is open elsewhere or must be kept, so its results are in %s", meant, path)
    digests[path.name] = None if growing else provenance.digest(path)
    _save_record(path, digests)


def discard(path: Path) -> None:
    """Delete an outdated file of a guarded folder, unless it must be kept or is locked."""
    digests = _digests(path)
    if digests is not None and path.name in digests and _replaceable(path):
        with suppress(OSError):
            path.unlink(missing_ok=True)
            del digests[path.name]
            _save_record(path, digests)


def _digests(path: Path) -> Digests | None:
    """The record of the file's folder, or None if the folder is not guarded."""
    command = _COMMAND.get(None)
    if command is None or path.name.startswith("."):  # a scratch file
        return None
    return command.folders.get(Path(os.path.realpath(path.parent)))


def _replaceable(path: Path) -> bool:
    digests = _digests(path)
    if digests is None or not os.path.lexists(path):
        return True
    if any(_same(path, source) for source, _ in _COMMAND.get().inputs):
        return False
    if path.name not in digests or not path.is_file():
        return False
    now = provenance.digest(path)
    return now != provenance.UNREADABLE and digests[path.name] in (None, now)


def _locked(path: Path) -> bool:
    """Whether a file of occontrol's cannot even be read, as while Excel shows a workbook."""
    ours = path.name in (_digests(path) or ()) and path.is_file()
    return ours and provenance.digest(path) == provenance.UNREADABLE


def _same(first: Path, second: Path) -> bool:
    with suppress(OSError):
        return first.samefile(second)
    return False


def _spare_input(source: Path, kind: str, outputs: Iterable[Path]) -> None:
    for path in outputs:
        if _same(path, source):
            raise InputError(
                f"writing {path} would overwrite the {kind} {source}, which this command reads. "
                "Rename it, or choose another folder for out"
            )


def _check_folder(folder: Path) -> None:
    if os.path.exists(folder) and not folder.is_dir():
        raise InputError(f"out {folder} cannot be made a folder: it is a file")
    if folder.suffix.lower() in _FILE_SUFFIXES and not folder.is_dir():
        raise InputError(f"out names the folder for several files, not one file: try {folder.stem}")
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        problem = "is not writable" if os.path.isdir(folder) else "cannot be made a folder"
        raise InputError(f"out {folder} {problem}: {error.strerror}") from None


def _save_record(path: Path, digests: Digests) -> None:
    folder = Path(os.path.realpath(path.parent))
    _COMMAND.get().changed.add(folder)
    (whole := folder / f"{PENDING}.new").write_bytes(provenance.comment(digests))
    whole.replace(folder / PENDING)


def _move_record_to_page(folder: Path, digests: Digests) -> None:
    """The hidden file keeps the record if the folder has no page of occontrol's."""
    page, pending = folder / PAGE, folder / PENDING
    with suppress(OSError):
        if page.exists() and _replaceable(page):
            pending.write_bytes(provenance.with_comment(page.read_bytes(), digests))
            pending.chmod(page.stat().st_mode)
            pending.replace(page)
        elif not digests:
            pending.unlink()
