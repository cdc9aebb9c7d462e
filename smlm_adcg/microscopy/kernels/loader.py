"""Loads the compiled kernels, compiling them first if this machine has not yet.

The kernels are cached as machine code. numba's own cache would cost every process the import of numba, and would miss
a change in any file but the entry point's.
"""

from __future__ import annotations

import ctypes
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm

from .cache import cache_file, processor, read_cache, write_cache
from .layout.entry_points import ENTRY_POINTS

# numba's calling convention: a place for the result, a place for an exception, then the arguments.
_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)

_lock = threading.Lock()
_loaded: dict[str, Any] = {}


def target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(*processor(), opt=3, reloc=relocation, codemodel="jitdefault", jit=True)


def _compile() -> bytes:
    """An object file. A process of its own keeps numba's settings and memory out of the caller's."""
    settings = {"NUMBA_OPT": "0", "NUMBA_DISABLE_JIT": "0", "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder, "kernels.o")
        command = [sys.executable, "-P", "-m", f"{__package__}.build", str(target)]
        done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True, errors="replace")
        if done.returncode:
            raise RuntimeError(f"The kernels did not compile:\n{done.stderr}")
        return target.read_bytes()


def _load(code: bytes) -> dict[str, Any]:
    """The entry points by name, and the engine that owns their memory."""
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
        code = read_cache()
        if code is None:
            say("Compiling the solver for this processor. This happens once and takes some seconds.")
            code = _compile()
            if not write_cache(code):
                say(f"{cache_file().parent} cannot be written. Set ADCG_CACHE_DIR to keep the compiled solver.")
        _loaded.update(_load(code))


def run(entry_point: str, argument: ctypes.Structure) -> None:
    """Run a kernel. Other threads go on meanwhile."""
    if not _loaded:
        prepare()
    unused = ctypes.byref(ctypes.c_void_p())
    if _loaded[entry_point](unused, unused, ctypes.addressof(argument)) > 0:  # only a build that checks can fail
        raise IndexError(f"The kernel {entry_point} went out of bounds.")
