"""Outputs appear whole or not at all, and never in place of an input."""

from __future__ import annotations

import errno
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError

PathLike = str | os.PathLike[str]


def check_output(path: PathLike, *, overwrite: bool, inputs: Iterable[PathLike] = ()) -> None:
    """Raise InputError unless `path` can be written. Call it before the work that fills the file."""
    path = Path(path)
    try:
        found = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        found = None
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another path with -o.") from None
    if found is not None:
        if not path.is_file():
            kind = "a folder" if path.is_dir() else "not an ordinary file"
            raise InputError(f"{path} is {kind}. Give a file name with -o.")
        if any(same_file(path, source) for source in inputs):
            raise InputError(f"{path} is an input, and is never overwritten. Choose another name with -o.")
        if not overwrite:
            raise InputError(f"{path} exists. Add --overwrite to replace it, or choose another name with -o.")
    _check_folder(path)


def same_file(one: PathLike, other: PathLike) -> bool:
    """Whether both exist and are one file."""
    try:
        first, second = os.stat(one), os.stat(other)
    except OSError:
        return False
    if first.st_ino and second.st_ino:
        return os.path.samestat(first, second)
    # WebDAV and sshfs give every file the number 0. They may ignore letter case, and be mounted twice.
    names = {Path(path).resolve().name.casefold() for path in (one, other)}
    return len(names) == 1 and (first.st_size, first.st_mtime_ns) == (second.st_size, second.st_mtime_ns)


def _check_folder(path: Path) -> None:
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist. Create it, or choose another path with -o.")
    # Permission bits do not tell the truth about network shares and read-only mounts; creating a file does.
    probe = _sibling(path.resolve())
    try:
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise InputError(
            f"{path}: the folder {probe.parent} is read-only or full ({error.strerror}). Write elsewhere with -o."
        ) from None


def _sibling(path: Path) -> Path:
    """A hidden, unique name. It keeps the suffix, from which some libraries take the format."""
    return path.with_name(f".{path.stem[:40]}.{os.urandom(4).hex()}.partial{path.suffix[:12]}")


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary sibling of `path`, which becomes `path` on success and is removed on failure."""
    target = Path(path).resolve()  # so that a symbolic link is written through, not replaced
    temporary = _sibling(target)
    try:
        yield temporary
        with open(temporary, "rb+") as file:
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        if error.filename is not None and str(error.filename) != str(temporary):
            raise
        cause = error if error.errno else _why_short(temporary, error)
        raise OSError(cause.errno, cause.strerror, str(path)) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def _why_short(path: Path, error: OSError) -> OSError:
    """numpy and some image libraries report a short write without its cause. One more write shows it."""
    try:
        with open(path, "ab") as file:
            file.write(bytes(1 << 16))
    except OSError as cause:
        return cause
    return OSError(errno.EIO, str(error))
