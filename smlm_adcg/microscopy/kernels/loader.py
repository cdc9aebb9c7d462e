"""Loads the compiled kernels, compiling them first if this machine has not yet.

The kernels are cached as machine code. numba's own cache would cost every process the import of numba, and would miss
a change in any file but the entry point's.
"""

from __future__ import annotations

import contextlib
import ctypes
import os
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .cache import cache_file, processor, read_cache, write_cache
from .layout import ENTRY_POINTS

_LENGTH_BYTES = 8
# numba's calling convention: a place for the result, a place for an exception, then the arguments.
_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)

_lock = threading.Lock()
_loaded: dict[str, Any] = {}


def target_machine(*, for_library: bool = False) -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    if for_library:
        return target.create_target_machine(*processor(), opt=3, reloc="pic", codemodel="small")
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(*processor(), opt=3, reloc=relocation, codemodel="jitdefault", jit=True)


def _compile() -> bytes:
    """The object file's length, that file, and the shared library if there is one.

    A process of its own keeps numba's settings and memory out of the caller's.
    """
    import subprocess
    import tempfile

    settings = {"NUMBA_OPT": "0", "NUMBA_DISABLE_JIT": "0", "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    with tempfile.TemporaryDirectory() as folder:
        target, library = Path(folder, "kernels.o"), Path(folder, "kernels.so")
        command = [sys.executable, "-P", "-m", f"{__package__}.build", str(target), str(library)]
        done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True, errors="replace")
        if done.returncode:
            raise RuntimeError(f"The kernels did not compile:\n{done.stderr}")
        code = target.read_bytes()
        return len(code).to_bytes(_LENGTH_BYTES) + code + (library.read_bytes() if library.exists() else b"")


def _load_library(code: bytes) -> dict[str, Any]:
    """From memory, as the cache may lie where nothing can be run, or be replaced by another node meanwhile."""
    descriptor = os.memfd_create("adcg-kernels")  # stays open: the loader knows a library by its path
    with open(descriptor, "wb", closefd=False) as file:
        file.write(code)
    library = ctypes.CDLL(f"/proc/self/fd/{descriptor}")
    return {name: _SIGNATURE((name, library)) for name in ENTRY_POINTS}


def _load_object(code: bytes) -> dict[str, Any]:
    import llvmlite.binding as llvm

    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return {name: _SIGNATURE(engine.get_function_address(name)) for name in ENTRY_POINTS} | {"engine": engine}


def _link(code: bytes) -> dict[str, Any]:
    """The object file loads anywhere, but needs LLVM, which takes 40 ms and 50 MB."""
    end = _LENGTH_BYTES + int.from_bytes(code[:_LENGTH_BYTES])
    if code[end:]:
        with contextlib.suppress(OSError, AttributeError):
            return _load_library(code[end:])
    return _load_object(code[_LENGTH_BYTES:end])


def prepare(announce: Callable[[str], None] | None = None) -> None:
    """Make the kernels ready. Call it before starting workers, so that none of them has to compile."""
    say = announce or (lambda message: None)
    with _lock:
        if _loaded:
            return
        code = read_cache()
        if code is None:
            say("Compiling the solver for this processor. This happens once and takes some seconds.")
            code = _compile()
            if not write_cache(code):
                say(f"{cache_file().parent} cannot be written. Set ADCG_CACHE_DIR to keep the compiled solver.")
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
