"""Where the compiled kernels are kept between runs."""

from __future__ import annotations

import contextlib
import hashlib
import os
import tempfile
from pathlib import Path

import llvmlite
import llvmlite.binding as llvm

_KERNELS = Path(__file__).parent
_VECTORS = [_KERNELS.parents[1] / name for name in ("lanes.py", "simd.py")]
_DIGEST_BYTES = 32


def processor() -> tuple[str, str]:
    """The processor to compile for. numba's variables override it, for instance to use one build on mixed nodes."""
    if name := os.environ.get("NUMBA_CPU_NAME"):
        return name, os.environ.get("NUMBA_CPU_FEATURES", "")
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return llvm.get_host_cpu_name(), ""


def checks_bounds() -> bool:
    """Whether the kernels are built to stop at any index outside its array, which is several times slower."""
    return os.environ.get("ADCG_CHECK_BOUNDS") == "1"


def cache_file() -> Path:
    """Named by all that the machine code depends on, so that installs and unlike nodes can share a folder."""
    machine = llvm.get_process_triple()  # architecture and system; under emulation they are not the host's
    key = hashlib.sha256(repr((llvmlite.__version__, machine, processor(), checks_bounds())).encode())
    for source in (*_VECTORS, *sorted(_KERNELS.rglob("*.py"))):
        key.update(source.read_bytes())
    caches = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("ADCG_CACHE_DIR") or Path(caches, "smlm-adcg"), f"kernels-{key.hexdigest()[:20]}.bin")


def _fallback(file: Path) -> Path | None:
    """The same file in a folder of the user's among the temporary ones, for a home that is read-only."""
    if not hasattr(os, "getuid"):
        return None
    with contextlib.suppress(OSError):
        folder = Path(tempfile.gettempdir(), f"smlm-adcg-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        if folder.lstat().st_uid == os.getuid():
            return folder / file.name
    return None


def _read(file: Path | None) -> bytes | None:
    with contextlib.suppress(OSError):
        content = file.read_bytes() if file else b""
        if hashlib.sha256(content[_DIGEST_BYTES:]).digest() == content[:_DIGEST_BYTES]:
            return content[_DIGEST_BYTES:]
    return None


def _write(file: Path | None, code: bytes) -> bool:
    if file is not None:
        with contextlib.suppress(OSError):
            partial = file.with_suffix(f".{os.urandom(6).hex()}")
            partial.write_bytes(hashlib.sha256(code).digest() + code)
            partial.replace(file)
            return True
    return False


def _is_writable(folder: Path) -> bool:
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return os.access(folder, os.W_OK)
    return False


def read_cache() -> bytes | None:
    """None if there is no such file, or if it is damaged."""
    file = cache_file()
    return _read(file) or (None if _is_writable(file.parent) else _read(_fallback(file)))


def write_cache(code: bytes) -> bool:
    file = cache_file()
    return (_is_writable(file.parent) and _write(file, code)) or _write(_fallback(file), code)
