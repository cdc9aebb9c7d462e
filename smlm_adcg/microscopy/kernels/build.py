"""Compile the kernels: `python -m smlm_adcg.microscopy.kernels.build OBJECT_FILE [SHARED_LIBRARY]`.

numba optimises every function again inside each of its callers. Here it only translates, and LLVM optimises the
whole program once, which is several times quicker.
"""

from __future__ import annotations

import gc
import os
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm

from .background import smooth_background
from .filters import filter_images
from .frame import fit_frames
from .jit import StructPointer
from .layout import Filter, Frame
from .loader import target_machine


def _translate(entry: Any, argument: type) -> Any:
    """An entry point and all that it calls as LLVM, with only the entry point visible, under its own name."""
    signature = (StructPointer(argument),)
    entry.compile(signature)
    module = llvm.parse_assembly(entry.inspect_llvm(signature))
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration:
            value.linkage = "internal"
    function = module.get_function(entry.overloads[signature].fndesc.mangled_name)
    function.name, function.linkage = entry.__name__, "external"
    return module


def optimised_module() -> Any:
    module = _translate(fit_frames, Frame)
    module.link_in(_translate(smooth_background, Frame))
    module.link_in(_translate(filter_images, Filter))
    options = llvm.create_pipeline_tuning_options(speed_level=3)
    options.loop_vectorization = options.loop_unrolling = False  # the loops are short, and in vectors already
    builder = llvm.create_pass_builder(target_machine(), options)
    builder.getModulePassManager().run(module, builder)
    return module


def link_library(module: Any, library: Path) -> None:
    """Only on Linux, and if it has a linker. Without the library, runs start a little more slowly."""
    if sys.platform == "linux" and (linker := shutil.which("ld")):
        source, linked = library.with_suffix(".pic"), library.with_suffix(".linked")
        source.write_bytes(target_machine(for_library=True).emit_object(module))
        with suppress(OSError, subprocess.CalledProcessError):
            subprocess.run([linker, "-shared", "-z", "noexecstack", "-o", linked, source], check=True)
            linked.replace(library)


if __name__ == "__main__":
    gc.disable()  # collecting, and tearing down at the end, would each add a second
    program = optimised_module()
    Path(sys.argv[1]).write_bytes(target_machine().emit_object(program.clone()))
    if sys.argv[2:]:
        link_library(program, Path(sys.argv[2]))
    os._exit(0)
