"""From the plain values of a config to typed, validated settings."""

from __future__ import annotations

import dataclasses
import difflib
import math
import numbers
import os
import re
import sys
import types
import typing
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, TypeVar

from ..errors import InputError
from .text.numerals import TO_ASCII, parse_number

T = TypeVar("T")

_TRUTH = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}
_NOUNS = {bool: "true or false", int: "a whole number", float: "a number", str: "text", Path: "a path"}


def check_keys(mapping: Mapping[str, Any], known: Iterable[str], where: object) -> None:
    """Refuse a key that is not exactly one of `known`, naming the nearest that is."""
    spelling = {_fold(key): key for key in known}
    for key in _as_mapping(mapping, where):
        if key not in spelling.values():
            near = difflib.get_close_matches(_fold(key), spelling, n=1, cutoff=0.5)
            hint = f"Did you mean {spelling[near[0]]!r}?" if near else f"Use one of: {', '.join(spelling.values())}."
            raise InputError(f"{where}: unknown key {key!r}. {hint}")


def match_keys(mapping: Mapping[str, Any], known: Iterable[str], where: object) -> dict[str, Any]:
    """A copy with its keys spelt as in `known`. Letter case, hyphens and spaces are forgiven; nothing else is."""
    spelling = {_fold(key): key for key in known}
    matched: dict[str, Any] = {}
    for key, value in _as_mapping(mapping, where).items():
        name = spelling.get(_fold(key), key)
        if name in matched:
            raise InputError(f"{where}: {name!r} is given twice, in different spellings. Keep one.")
        matched[name] = value
    check_keys(matched, spelling.values(), where)
    return matched


def build(dataclass_type: type[T], mapping: Mapping[str, Any] | None, where: object) -> T:
    """Construct a dataclass from config values, by the types of its fields. `where` begins every message."""
    fields = {field.name: field for field in dataclasses.fields(typing.cast(Any, dataclass_type)) if field.init}
    given = match_keys({} if mapping is None else mapping, fields, where)
    for name, field in fields.items():
        if name not in given and field.default is field.default_factory is dataclasses.MISSING:
            raise InputError(f"{where}: {name!r} is missing. Add it.")
    values = {
        name: coerce(value, _field_type(dataclass_type, fields[name]), f"{where}: {name}")
        for name, value in given.items()
    }
    try:
        return dataclass_type(**values)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def coerce(value: Any, kind: Any, where: object) -> Any:
    """`value` as the annotation `kind`: a scalar, Path, Literal, union, tuple, list, dict or dataclass."""
    origin, arguments = typing.get_origin(kind) or kind, typing.get_args(kind)
    if origin in (typing.Union, types.UnionType):
        return _one_of(value, arguments, where)
    if origin is Literal:
        return _choice(value, arguments, where)
    if origin in (tuple, list, Sequence):
        return _sequence(value, origin, arguments, where)
    if origin in (dict, Mapping):
        inner = arguments[1] if arguments else Any
        return {key: coerce(item, inner, f"{where}: {key}") for key, item in _as_mapping(value, where).items()}
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        return value if isinstance(value, kind) else build(kind, value, where)
    if kind not in _NOUNS:
        return value
    result = _scalar(value, kind)
    if result is None:
        raise InputError(f"{where} is {_show(value)}. Give {_NOUNS[kind]}{_number_hint(value, kind)}.")
    return result


def _fold(key: object) -> str:
    return re.sub(r"[\s_-]+", "_", str(key).translate(TO_ASCII).strip().lstrip("-").casefold())


def _show(value: Any) -> str:
    text = "empty" if value is None else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def _number_hint(value: Any, kind: type) -> str:
    spelt = kind in (int, float) and isinstance(value, str) and any(map(str.isdigit, value))
    return ", without a unit or a thousands separator" if spelt else ""


def _as_mapping(value: Any, where: object) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{where} is {_show(value)}. Give indented 'key: value' lines.")
    return value


def _field_type(owner: type, field: dataclasses.Field[Any]) -> Any:
    """One field's annotation. Others may name types that are imported only for the type checker."""
    holder = types.SimpleNamespace(__annotations__={field.name: field.type})
    for base in owner.__mro__:
        with suppress(NameError, KeyError):
            return typing.get_type_hints(holder, {"Path": Path, **vars(sys.modules[base.__module__])})[field.name]
    return Any


def _scalar(value: Any, kind: type) -> Any:
    """None where `value` cannot be a `kind`."""
    if kind is bool:
        return _TRUTH.get(str(value).strip().lower())
    if isinstance(value, bool):
        return None
    if kind in (str, Path):
        if not isinstance(value, str | int | os.PathLike) or "\0" in str(value):
            return None
        return Path(os.path.expanduser(str(value))) if kind is Path else str(value)
    number = parse_number(value) if isinstance(value, str) else value
    if not isinstance(number, numbers.Real) or math.isnan(number):
        return None
    if kind is float:
        return float(number)
    return int(typing.cast(float, number)) if float(number).is_integer() else None


def _one_of(value: Any, kinds: tuple[Any, ...], where: object) -> Any:
    if type(value) in kinds and type(value) is not float:
        return value
    errors = []
    for kind in kinds:
        if kind is not type(None):
            try:
                return coerce(value, kind, where)
            except InputError as error:
                errors.append(error)
    raise errors[0]


def _choice(value: Any, choices: tuple[Any, ...], where: object) -> Any:
    for choice in choices:
        if _fold(choice) == _fold(value):
            return choice
    raise InputError(f"{where} is {_show(value)}. Use one of: {', '.join(map(str, choices))}.")


def _sequence(value: Any, origin: Any, kinds: tuple[Any, ...], where: object) -> Any:
    if not isinstance(value, list | tuple):
        raise InputError(f"{where} is {_show(value)}. Give a list in brackets, with commas between its items.")
    if origin is not tuple or not kinds or kinds[-1] is Ellipsis:
        kinds = (kinds[0] if kinds else Any,) * len(value)
    if len(kinds) != len(value):
        raise InputError(f"{where} is {_show(value)}. Give a list of {len(kinds)} values.")
    items = [coerce(item, kinds[index], f"{where}, item {index + 1}") for index, item in enumerate(value)]
    return items if origin is list else tuple(items)
