"""Loads the compiled kernels, compiling them first if this machine has not yet.

The kernels are cached as one object file that llvmlite loads in milliseconds. numba's own cache would cost every
process the import of numba, and would miss a change in any file but the entry point's.
"""

from __future__ import annotations

import contextlib
import ctypes
import hashlib
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .kernels.layout import ENTRY_POINTS

_KERNELS = Path(__file__).with_name("kernels")
_DIGEST_BYTES = 32
# numba's calling convention: a place for the result, a place for an exception, then the arguments.
_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)

_lock = threading.Lock()
_loaded: dict[str, Any] = {}


def _processor() -> tuple[str, str]:
    """The processor to compile for. numba's variables override it, for instance to use one build on mixed nodes."""
    import llvmlite.binding as llvm

    if name := os.environ.get("NUMBA_CPU_NAME"):
        return name, os.environ.get("NUMBA_CPU_FEATURES", "")
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return llvm.get_host_cpu_name(), ""


def target_machine() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(name, features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True)


def _cache_file() -> Path:
    """Named by all that the machine code depends on, so that installs and unlike nodes can share a folder."""
    import llvmlite

    key = hashlib.sha256(repr((llvmlite.__version__, sys.platform, _processor())).encode())
    for source in sorted(_KERNELS.glob("*.py")):
        key.update(source.read_bytes())
    caches = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("ADCG_CACHE_DIR") or Path(caches, "smlm-adcg"), f"kernels-{key.hexdigest()[:20]}.bin")


def _places() -> list[Path]:
    """The user's cache, then a folder of theirs among the temporary files, for a home that is read-only."""
    first = _cache_file()
    if not hasattr(os, "getuid"):
        return [first]
    return [first, Path(tempfile.gettempdir(), f"smlm-adcg-{os.getuid()}", first.name)]


def _is_trusted(place: Path, fallback: bool) -> bool:
    return not fallback or place.parent.lstat().st_uid == os.getuid()


def _read_cache() -> bytes | None:
    for index, place in enumerate(_places()):
        if index and _cache_file().parent.is_dir() and os.access(_cache_file().parent, os.W_OK):
            break
        with contextlib.suppress(OSError):
            content = place.read_bytes()
            code = content[_DIGEST_BYTES:]
            if _is_trusted(place, index > 0) and hashlib.sha256(code).digest() == content[:_DIGEST_BYTES]:
                return code
    return None


def _write_cache(code: bytes) -> bool:
    for index, place in enumerate(_places()):
        with contextlib.suppress(OSError):
            place.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            if _is_trusted(place, index > 0):
                partial = place.with_suffix(f".{os.urandom(6).hex()}")
                partial.write_bytes(hashlib.sha256(code).digest() + code)
                partial.replace(place)
                return True
    return False


def _compile() -> bytes:
    """In a process of its own, which keeps numba's settings and memory out of the caller's."""
    settings = {"NUMBA_OPT": "0", "NUMBA_DISABLE_JIT": "0", "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder, "kernels.o")
        command = [sys.executable, "-P", "-m", f"{__package__}.kernels.build", str(target)]
        done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True, errors="replace")
        if done.returncode:
            raise RuntimeError(f"The kernels did not compile:\n{done.stderr}")
        return target.read_bytes()


def _link(code: bytes) -> dict[str, Any]:
    import llvmlite.binding as llvm

    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return {name: _SIGNATURE(engine.get_function_address(name)) for name in ENTRY_POINTS} | {"engine": engine}


def prepare(announce: Callable[[str], None] | None = None) -> None:
    """Make the kernels ready. Call it before starting workers, so that none of them has to compile."""
    say = announce or (lambda message: None)
    with _lock:
        if _loaded:
            return
        with contextlib.suppress(OSError):
            _cache_file().parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        code = _read_cache()
        if code is None:
            say("Compiling the solver for this processor. This happens once and takes some seconds.")
            code = _compile()
            if not _write_cache(code):
                say(f"{_cache_file().parent} cannot be written. Set ADCG_CACHE_DIR to keep the compiled solver.")
        _loaded.update(_link(code))


def point_at(owner: ctypes.Structure, field: str, array: Any) -> None:
    """Set a pointer to a numpy array's memory. The caller keeps the array alive."""
    ctypes.c_void_p.from_buffer(owner, getattr(type(owner), field).offset).value = array.ctypes.data


def run(entry_point: str, argument: ctypes.Structure) -> None:
    """Run a kernel. Other threads go on meanwhile."""
    if not _loaded:
        prepare()
    unused = ctypes.byref(ctypes.c_void_p())
    _loaded[entry_point](unused, unused, ctypes.addressof(argument))
