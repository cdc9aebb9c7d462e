"""Outputs appear whole or not at all, and never in place of an input."""

from __future__ import annotations

import errno
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError

PathLike = str | os.PathLike[str]


class _Output(NamedTuple):
    path: Path  # as the user named it
    target: Path
    temporary: Path


_WAITING: ContextVar[list[_Output]] = ContextVar("waiting")  # the outputs of the outermost `together`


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
    output = _Output(Path(path), target, _sibling(target))
    with together():
        waiting = _WAITING.get()
        waiting.append(output)
        try:
            with _naming(output):
                yield output.temporary
                with open(output.temporary, "rb+") as file:
                    os.fsync(file.fileno())
        except BaseException:
            _remove(output.temporary)
            waiting.remove(output)
            raise


@contextmanager
def together() -> Iterator[None]:
    """The files that `atomic_path` writes within this block all appear at its end, or none does."""
    if _WAITING.get(None) is not None:  # an outer block takes them
        yield
        return
    waiting: list[_Output] = []
    token = _WAITING.set(waiting)
    try:
        yield
        _put_in_place(waiting)
    finally:
        _WAITING.reset(token)
        for output in waiting:
            _remove(output.temporary)


def as_written(path: PathLike) -> Path:
    """Where to read what was just written to `path`, which within `together` has not appeared yet."""
    target = Path(path).resolve()
    return next((output.temporary for output in _WAITING.get([]) if output.target == target), Path(path))


def _put_in_place(outputs: list[_Output]) -> None:
    """Old files are moved aside until the last new one is in place, and come back if it cannot be."""
    with ExitStack() as undo:
        old_files = []
        for output in outputs:
            with _naming(output):
                if output is not outputs[-1] and output.target.is_file():
                    old_files.append(_sibling(output.target))
                    undo.callback(_move_back, old_files[-1], output.target)
                    os.replace(output.target, old_files[-1])
                elif output is not outputs[-1]:
                    undo.callback(_remove, output.target)
                os.replace(output.temporary, output.target)
        undo.pop_all()
    for old in old_files:
        _remove(old)


def _move_back(old: Path, target: Path) -> None:
    with suppress(OSError):
        os.replace(old, target)


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


@contextmanager
def _naming(output: _Output) -> Iterator[None]:
    """An error names the file that the user asked for, not its temporary."""
    try:
        yield
    except OSError as error:
        if error.filename is not None and str(error.filename) != str(output.temporary):
            raise
        cause = error if error.errno else _why_short(output.temporary, error)
        raise OSError(cause.errno, cause.strerror, str(output.path)) from error


def _why_short(path: Path, error: OSError) -> OSError:
    """numpy and some image libraries report a short write without its cause. One more write shows it."""
    try:
        with open(path, "ab") as file:
            file.write(bytes(1 << 16))
    except OSError as cause:
        return cause
    return OSError(errno.EIO, str(error))
