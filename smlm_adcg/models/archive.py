"""A saved model: named arrays with a kind and a version, as JSON or as numpy's .npz. Neither holds code."""

from __future__ import annotations

import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.output import PathLike, atomic_path, check_output


def check_model_path(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".json", ".npz"):
        raise InputError(f"{path}: a model is saved as .json or .npz. Use one of these endings.")


def write_arrays(path: PathLike, kind: str, arrays: Mapping[str, Any], *, version: int = 1, overwrite: bool) -> None:
    check_model_path(path)
    check_output(path, overwrite=overwrite)
    content: dict[str, Any] = {"format": f"smlm-adcg {kind}", "version": version, **arrays}
    with atomic_path(path) as temporary, open(temporary, "wb") as file:
        if Path(path).suffix.lower() == ".npz":
            np.savez(file, **content)
        else:
            lines = (f' "{name}": {json.dumps(np.asarray(value).tolist())}' for name, value in content.items())
            file.write(("{\n" + ",\n".join(lines) + "\n}\n").encode())


def read_arrays(
    path: PathLike, kind: str, dtypes: Mapping[str, Any], *, newest: int = 1, defaults: Mapping[str, Any] | None = None
) -> dict[str, np.ndarray]:
    """The arrays named in `dtypes`, of those types. Numbers are finite; the caller checks the shapes.

    `newest` is the last version that the caller knows. `defaults` stand in for arrays that version 1 did not need.
    """
    try:
        content = _content(path)
        if str(content["format"]) != f"smlm-adcg {kind}":
            raise ValueError
        version = int(content["version"])
        if version == 1:
            content = {**(defaults or {}), **content}
        if version <= newest:
            arrays = {name: np.asarray(content[name], dtype=dtype) for name, dtype in dtypes.items()}
            if all(array.dtype.kind == "U" or np.isfinite(array).all() for array in arrays.values()):
                return arrays
            raise ValueError
    except (ValueError, TypeError, KeyError, EOFError, OverflowError, RecursionError, zipfile.BadZipFile):
        raise damaged(path, kind) from None
    raise InputError(f"{path} has format version {version}, and this release reads {newest}. Upgrade smlm-adcg.")


def damaged(path: PathLike, kind: str) -> InputError:
    return InputError(f"{path} is not a saved {kind}, or it is damaged. Give a file that this command wrote with -o.")


def _content(path: PathLike) -> Mapping[str, Any]:
    with open(path, "rb") as file:
        is_zip = file.read(2) == b"PK"
        file.seek(0)
        return dict(np.load(file, allow_pickle=False)) if is_zip else json.load(file)
