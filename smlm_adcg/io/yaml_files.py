"""YAML as people write it. Every config is read here."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ..errors import InputError
from .output import PathLike, atomic_path
from .text.encoding import read_text
from .typed import build, check_keys, coerce, match_keys

__all__ = ["build", "check_keys", "coerce", "match_keys", "read_yaml", "read_yaml_documents", "write_yaml"]

MAX_BYTES = 4 << 20
MAX_DEPTH = 32
MAX_VALUES = 200_000  # counted with aliases expanded

# YAML 1.1 reads 1e-3 as text, 010 as 8 and 1:30 as 90. These rules read what people mean.
_INTEGER = re.compile(r"[-+]?[0-9]{1,100}(?:_[0-9]{3}){0,9}$")
_FLOAT = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?$")
_WORDS: dict[str, Any] = {
    **dict.fromkeys(("", "~", "null"), None),
    **dict.fromkeys(("true", "yes", "on"), True),
    **dict.fromkeys(("false", "no", "off"), False),
    **{sign + ".inf": float(sign + "inf") for sign in ("", "+", "-")},
    ".nan": float("nan"),
}
_Parser: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def read_yaml(path: PathLike) -> dict[str, Any]:
    """The mapping in a YAML file; an empty file gives an empty one. Keys are always strings."""
    documents = read_yaml_documents(path)
    if len(documents) > 1:
        raise InputError(f"{path} holds {len(documents)} YAML documents. Remove the '---' lines between them.")
    return documents[0] if documents else {}


def read_yaml_documents(path: PathLike, *, foreign: bool = False) -> list[dict[str, Any]]:
    """Every document that is not empty. In a `foreign` file, written by another tool, tags are passed over."""
    text = _tidy(read_text(Path(path), MAX_BYTES))
    try:
        documents = _Reader(text, path, foreign).documents()
    except yaml.YAMLError as error:
        raise InputError(_explain(error, text, path)) from None
    for document in documents:
        if not isinstance(document, dict):
            raise InputError(f"{path} is not a list of settings. Write one 'key: value' a line, with the space.")
    return documents


def write_yaml(mapping: Mapping[str, Any], path: PathLike, *, comment: str = "") -> None:
    """Write `mapping` whole or not at all, in its own order, under an optional comment."""
    with atomic_path(path) as temporary:
        temporary.write_text(yaml_text(mapping, comment=comment), encoding="utf-8")


def yaml_text(mapping: Mapping[str, Any], *, comment: str = "", ascii_only: bool = False) -> str:
    """The text that `write_yaml` writes; `ascii_only` for a tool that reads in the system's code page."""
    head = "".join(f"# {line}".rstrip() + "\n" for line in comment.splitlines())
    return head + yaml.dump(
        _plain(mapping), Dumper=_Dumper, sort_keys=False, allow_unicode=not ascii_only, width=1 << 20
    )


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


class _Dumper(yaml.SafeDumper):
    def represent_text(self, text: str) -> yaml.ScalarNode:
        # Quoted wherever our reader would otherwise see a number, or tidy the text.
        changed = _scalar(text) != text or _tidy(text) != text
        style = '"' if not text.isprintable() else "'" if changed else None
        return self.represent_scalar("tag:yaml.org,2002:str", text, style=style)

    def represent_items(self, items: list[Any]) -> yaml.SequenceNode:
        numbers = all(isinstance(item, int | float) for item in items)
        return self.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=numbers)


_Dumper.add_representer(str, _Dumper.represent_text)
_Dumper.add_representer(list, _Dumper.represent_items)


def _tidy(text: str) -> str:
    """Undo what editors and web pages do to the space that YAML depends on."""
    text = re.sub(r"(?m)^```\w*$", "", text)
    text = re.sub(r"(?m)^[ \t\xa0]+", lambda indent: indent[0].replace("\xa0", " ").expandtabs(8), text)
    return re.sub(r"(?m)^( *(?:- )?[\w-]+ ?:| *-)[\xa0\t]", r"\1 ", text)


def _scalar(text: str) -> Any:
    """The value of an unquoted scalar."""
    text = text.strip()
    if len(text) > 1 and text[0] + text[-1] in ("“”", "‘’", "„“"):
        return text[1:-1]
    number = text.replace("−", "-")
    if _INTEGER.match(number):
        return int(number)
    if _FLOAT.match(number):
        return float(number)
    return _WORDS.get(text.lower(), text)


class _Reader:
    """Builds values from the parser's events, so that the limits hold before any memory is spent."""

    def __init__(self, text: str, path: PathLike, foreign: bool) -> None:
        self.path, self.foreign = path, foreign
        # The C parser refuses the escapes that stand for a file name's undecodable bytes.
        self.events = yaml.parse(text, Loader=yaml.SafeLoader if "\\uDC" in text else _Parser)
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.count = 0

    def documents(self) -> list[Any]:
        starts = (event for event in self.events if isinstance(event, yaml.DocumentStartEvent))
        values = [self.value(next(self.events), 0) for _ in starts]
        return [value for value in values if value is not None]

    def refuse(self, event: Any, problem: str) -> InputError:
        return InputError(f"{self.path}, line {event.start_mark.line + 1}: {problem}")

    def value(self, event: Any, depth: int) -> Any:
        if depth > MAX_DEPTH:
            raise self.refuse(event, _TOO_DEEP)
        before = self.count
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.refuse(event, f"*{event.anchor} refers to nothing above it. Put text with a * in quotes.")
            value, size = self.anchors[event.anchor]
        else:
            value, size = self.content(event, depth), 1
        self.count += size
        if self.count > MAX_VALUES:
            raise self.refuse(event, f"more than the limit of {MAX_VALUES:,} values. Check that it is the right file.")
        if event.anchor:
            self.anchors[event.anchor] = value, self.count - before
        return value

    def content(self, event: Any, depth: int) -> Any:
        tag = (event.tag or "").removeprefix("tag:yaml.org,2002:")
        if not self.foreign and tag not in ("", "str", "int", "float", "bool", "null", "seq", "map", "python/tuple"):
            raise self.refuse(event, f"the tag {tag} is not supported. Write a plain value.")
        if isinstance(event, yaml.MappingStartEvent):
            return self.mapping(depth + 1)
        if isinstance(event, yaml.SequenceStartEvent):
            return [self.value(item, depth + 1) for item in self.until(yaml.SequenceEndEvent)]
        if tag == "str" or (event.style and not tag):
            return self.quoted(event)
        return _scalar(event.value)

    def quoted(self, event: Any) -> str:
        if event.style == '"' and not self.foreign and re.match(r"[A-Za-z]:[\a\b\t\n\v\f\r\x1b\0]", event.value):
            raise self.refuse(event, _BACKSLASHES)
        return event.value

    def until(self, end: type) -> Any:
        while not isinstance(event := next(self.events), end):
            yield event

    def mapping(self, depth: int) -> dict[str, Any]:
        inherited: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for event in self.until(yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self.refuse(event, "a key must be a word. Put it in quotes.")
            key, value = event.value.strip(), self.value(next(self.events), depth)
            if key == "<<":
                for parent in value if isinstance(value, list) else [value]:
                    if not isinstance(parent, dict):
                        raise self.refuse(event, "'<<' takes a mapping. Refer to one, as in '<<: *name'.")
                    inherited = parent | inherited
            elif key in own and not self.foreign:
                raise self.refuse(event, f"{key!r} is given twice. Keep one.")
            else:
                own[key] = value
        return inherited | own


_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels. Flatten it."
_BACKSLASHES = "a backslash in double quotes is an escape. Put a Windows path in single quotes."


def _explain(error: yaml.YAMLError, text: str, path: PathLike) -> str:
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        return f"{path} holds characters that YAML does not allow. Save it as plain text in UTF-8."
    problem = getattr(error, "problem", None) or "not valid YAML"
    lines = text.split("\n")
    line = lines[min(mark.line, len(lines) - 1)].strip()[:60]
    if "nesting" in problem:  # the parser looks ahead, and may meet its own limit first
        return f"{path}, line {mark.line + 1}: {_TOO_DEEP}"
    if "escape" in problem or "hexdecimal" in problem:
        return f"{path}, line {mark.line + 1}: {_BACKSLASHES}"
    return (
        f"{path}, line {mark.line + 1} ({line!r}): {problem}. "
        "Check the indentation, the quotes and the space after each colon, there and on the line before."
    )
