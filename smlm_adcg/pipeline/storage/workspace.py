"""The folder `OUTPUT.partial` beside an output. It holds all unfinished work, and a lock that admits one run."""

from __future__ import annotations

import contextlib
import errno
import os
import re
import shutil
import sys
from pathlib import Path
from typing import Self

from ...errors import InputError

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

_CHECKPOINT = re.compile(r"([0-9a-f]{16})\.(csv|journal)")
_TRIES = 20
_HELD = (errno.EACCES, errno.EAGAIN, errno.EDEADLK)


class Workspace:
    """The lock is the operating system's, so it ends with its process however that ends, and is never stale."""

    def __init__(self, output: Path) -> None:
        self.output = output
        self.folder = output.with_name(output.name + ".partial")
        self.was_left = False  # by a run that did not get to its end
        self.locked = False  # stays False on a file system without locks
        self._lock_path = self.folder / "lock"
        self._descriptor = -1

    def __enter__(self) -> Self:
        self.was_left = self.folder.is_dir()
        for _ in range(_TRIES):  # a run that is just ending removes the folder under us
            if self._try_to_enter():
                return self
        raise InputError(f"{self.folder} keeps changing. Stop other runs on it, or write to another file system.")

    def __exit__(self, *exception: object) -> None:
        shutil.rmtree(self.folder / "staging", ignore_errors=True)
        # Removed while still held, so that whoever gets this file's lock next sees that it is no longer the lock.
        with contextlib.suppress(OSError):
            self._lock_path.unlink()
        os.close(self._descriptor)
        if sys.platform == "win32":  # which removes only a file that nobody has open
            with contextlib.suppress(OSError):
                self._lock_path.unlink()
        with contextlib.suppress(OSError):  # it stays if it holds chunks
            self.folder.rmdir()

    def staging(self) -> Path:
        """An empty folder for files that are written whole and then moved beside the output."""
        folder = self.folder / "staging"
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        return folder

    def checkpoint_keys(self) -> set[str]:
        return {match[1] for path in self.folder.iterdir() if (match := _CHECKPOINT.fullmatch(path.name))}

    def drop_checkpoints(self, key: str | None = None) -> None:
        for path in self.folder.iterdir():
            if (match := _CHECKPOINT.fullmatch(path.name)) and key in (None, match[1]):
                path.unlink()

    def _try_to_enter(self) -> bool:
        try:
            self.folder.mkdir(exist_ok=True)
        except FileExistsError:
            if not os.path.lexists(self.folder):
                return False
            raise InputError(f"{self.folder} is in the way: a run keeps its unfinished work there. Move it.") from None
        try:
            self._descriptor = os.open(self._lock_path, os.O_RDWR | os.O_CREAT, 0o666)
        except FileNotFoundError:
            if os.path.islink(self._lock_path):
                raise
            return False
        try:
            _lock(self._descriptor)
            self.locked = True
        except OSError as error:
            if error.errno in _HELD:
                os.close(self._descriptor)
                raise InputError(
                    f"Another run is writing {self.output}. Wait for it, or choose another output."
                ) from None
        with contextlib.suppress(FileNotFoundError):
            if _is_at(self._descriptor, self._lock_path):
                return True
        os.close(self._descriptor)
        return False


def _is_at(descriptor: int, path: Path) -> bool:
    """Whether the open file is still the one of that name."""
    held = os.fstat(descriptor)
    if held.st_ino:
        return os.path.samestat(held, path.stat())
    # WebDAV and sshfs give every file the number 0, so ours is marked by a random size. Opening the name to read a
    # mark would end the lock.
    size = 1 + int.from_bytes(os.urandom(2))
    os.ftruncate(descriptor, size)
    return path.stat().st_size == size


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        # A POSIX record lock: it holds across NFS, and forked workers do not inherit it.
        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
