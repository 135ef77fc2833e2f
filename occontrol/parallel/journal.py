"""An append-only file of finished results, from which an interrupted job resumes.

After a first line that marks the file, each line is `{"key": ..., "result": ...}`. A line reaches
the operating system in one write as soon as its task ends, so a kill can tear only the last one.
"""

import hashlib
import json
import os
import sys
import threading
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any

import occontrol
from occontrol.errors import InputError
from occontrol.parallel.pickling import fingerprint

_FIRST_LINE = b'{"journal": "occontrol", "format": 1}\n'
# Windows lets nobody else read a locked byte, so the lock is on one far beyond the file's end.
_LOCKED_BYTE = 2**31 - 2


def package_version() -> str:
    return occontrol.__version__


_OPEN: "weakref.WeakSet[Any]" = weakref.WeakSet()  # the files of this process's journals


def _leave_journals() -> None:
    """Release the journals in a forked worker, which would keep them locked if its parent died."""
    for file in _OPEN:
        if not file.closed:
            nothing = os.open(os.devnull, os.O_RDWR)
            os.dup2(nothing, file.fileno(), inheritable=False)
            os.close(nothing)


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_leave_journals)


class Journal:
    """The results of `function` kept in `path`. Only their offsets are held in memory."""

    def __init__(self, path: str | os.PathLike[str], function: Callable[[Any], Any]) -> None:
        self._path = os.fspath(path)
        self._salt = package_version().encode() + fingerprint(function)
        self._offsets: dict[str, int] = {}
        self._lock = threading.Lock()  # results arrive on the executor's thread
        try:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            self._file = open(path, "a+b")  # noqa: SIM115 - open until close()
            try:
                _OPEN.add(self._file)
                self._take_lock()
                self._load()
                self._start = self._file.seek(0, os.SEEK_END)  # of this run's lines
            except BaseException:
                self._file.close()
                raise
        except OSError as error:
            raise self._unwritable(error) from None

    def key(self, task: Any) -> str:
        """A hash of the task's content, the function and the package's version."""
        return hashlib.sha256(self._salt + json.dumps(task, sort_keys=True).encode()).hexdigest()

    def get(self, key: str) -> str | None:
        """The result kept under `key`, as JSON."""
        with self._lock:
            if key not in self._offsets:
                return None
            self._file.seek(self._offsets[key])
            return json.dumps(json.loads(self._file.readline())["result"])

    def is_earlier(self, key: str) -> bool:
        """Whether the result kept under `key` is that of an earlier run."""
        return self._offsets[key] < self._start

    def add(self, key: str, result: str) -> None:
        """Keep `result`, which is one line of JSON."""
        with self._lock:
            if self._file.closed:
                return
            try:
                offset = self._file.seek(0, os.SEEK_END)
                self._file.write(f'{{"key": "{key}", "result": {result}}}\n'.encode())
                self._file.flush()
            except OSError as error:
                raise self._unwritable(error) from None
            self._offsets[key] = offset

    def close(self) -> None:
        with self._lock:
            try:
                self._file.close()
            except OSError as error:
                raise self._unwritable(error) from None

    def _take_lock(self) -> None:
        """Keep a second run out. The lock ends with the process, however that ends."""
        try:
            if sys.platform == "win32":
                import msvcrt

                self._file.seek(_LOCKED_BYTE)
                msvcrt.locking(self._file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise InputError(f"another run is using the journal {self._path!r}") from None
        except OSError:
            pass  # some network file systems have no locks

    def _load(self) -> None:
        self._file.seek(0)
        first = self._file.read(len(_FIRST_LINE))
        if not _FIRST_LINE.startswith(first):
            raise InputError(f"{self._path!r} exists and is not a journal; choose another path")
        if first != _FIRST_LINE:
            self._file.write(_FIRST_LINE[len(first) :])
            self._file.flush()
            return
        offset = len(first)
        for line in self._file:
            if not line.endswith(b"\n"):
                self._file.truncate(offset)
                break
            try:
                entry = json.loads(line)
                if "result" in entry:
                    self._offsets[entry["key"]] = offset
            except (ValueError, KeyError, TypeError):
                pass  # a damaged line costs one task, which is solved again
            offset += len(line)

    def _unwritable(self, error: OSError) -> InputError:
        return InputError(f"cannot write the journal {self._path!r}: {error.strerror or error}")
