"""Write a file whole or not at all. Every file that occontrol writes goes through `atomic`."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from occontrol.errors import InputError
from occontrol.io import guard


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path, with the same suffix, that replaces `path` if the block succeeds.

    Missing folders are made. A path that cannot be written raises InputError. In a guarded
    folder, a file that must be kept or that is locked stays, and `guard.written_as` gives the
    name that was used in its place.
    """
    meant = Path(path)
    scratch = Path(os.path.realpath(meant)).parent / f".{uuid.uuid4().hex}{meant.suffix}"
    try:
        if meant.exists() and not meant.is_file():
            raise InputError(f"cannot write {os.fspath(path)!r}: it is not an ordinary file")
        scratch.parent.mkdir(parents=True, exist_ok=True)
        scratch.touch()  # fail before the content is computed
        yield scratch
        target = guard.free_name(meant)
        try:
            _replace(scratch, target)
        except PermissionError:  # on Windows, a spreadsheet locks the file that it shows
            if not guard.is_guarded(meant):
                raise
            target = next(other for other in guard.alternatives(meant) if not other.exists())
            _replace(scratch, target)
        guard.note_written(meant, target)
    except OSError as error:
        raise InputError(f"cannot write {os.fspath(path)!r}: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def _replace(scratch: Path, target: Path) -> None:
    if target.exists():
        shutil.copymode(target, scratch)
    with guard.replacing(target):
        os.replace(scratch, os.path.realpath(target))  # a symbolic link stays a link


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write `text` atomically as UTF-8. A lone surrogate, from an odd file name, becomes '?'."""
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")
