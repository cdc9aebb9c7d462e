"""Compile the kernels: `python -m smlm_adcg.microscopy.kernels.build OBJECT_FILE`.

numba optimises every function again inside each of its callers. Here it only translates, and LLVM optimises the
whole program once, which is several times quicker.
"""

from __future__ import annotations

import sys
from importlib import import_module
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm

from .cache import checks_bounds
from .jit import StructPointer
from .layout.entry_points import ENTRY_POINTS
from .loader import target_machine


def _translate(name: str) -> Any:
    """An entry point and all that it calls as LLVM, with only the entry point visible, under its own name."""
    home, argument = ENTRY_POINTS[name]
    entry = getattr(import_module(f".{home}", __package__), name)
    signature = (StructPointer(argument),)
    entry.compile(signature)
    module = llvm.parse_assembly(entry.inspect_llvm(signature))
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration:
            value.linkage = "internal"
    function = module.get_function(entry.overloads[signature].fndesc.mangled_name)
    function.name, function.linkage = name, "external"
    return module


def optimised_module() -> Any:
    module, *others = map(_translate, ENTRY_POINTS)
    for other in others:
        module.link_in(other)
    options = llvm.create_pipeline_tuning_options(speed_level=1 if checks_bounds() else 3)
    options.loop_vectorization = options.loop_unrolling = False  # the loops are short, and in vectors already
    builder = llvm.create_pass_builder(target_machine(), options)
    builder.getModulePassManager().run(module, builder)
    return module


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(target_machine().emit_object(optimised_module()))
