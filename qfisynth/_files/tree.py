"""This reads JSON and YAML as plain lists, dictionaries and strings, of limited size and depth.

Every scalar stays text, so that YAML's guesses (`010` as octal, `1e-9` as a string) never apply.
"""

import contextlib
import json
import re
from typing import Any

import yaml

from optimize.errors import InputError
from qfisynth._files.text import plain

MAX_DEPTH = 16
MAX_ENTRIES = 2_500_000
_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def parse_tree(text: str) -> Any:
    text = plain(text)
    try:
        tree = json.loads(
            text, parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=_mapping
        )
    except RecursionError:
        raise InputError(f"it is nested more than {MAX_DEPTH} deep") from None
    except json.JSONDecodeError:
        # YAML also reads JSON with trailing commas, comments and bare complex numbers.
        lines = text.split("\n")
        tree = _tabbed_yaml(["" if line.lstrip().startswith("//") else line for line in lines])
    _measure(tree, 0, {})
    return tree


def _mapping(pairs: list[tuple[Any, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if not isinstance(key, str):
            raise InputError("a key must be text")
        if key in mapping:
            raise InputError(f"the key {key[:40]!r} appears twice")
        mapping[key] = value
    return mapping


def _tabbed_yaml(lines: list[str]) -> Any:
    """YAML allows no tab in an indent. It is read as four spaces, or as whatever alone fits."""
    text = "\n".join(lines)
    try:
        return _yaml(text.expandtabs(4))
    except InputError as error:
        tabbed = [n for n, line in enumerate(lines, 1) if re.match(r" *\t\s*\S", line)]
        if not tabbed:
            raise
        trees = []
        for width in 2, 8:
            with contextlib.suppress(InputError):
                trees.append(_yaml(text.expandtabs(width)))
        if trees and trees[0] == trees[-1]:
            return trees[0]
        raise InputError(
            f"{error}; line {tabbed[0]} is indented with a tab, so use spaces"
        ) from None


def _yaml(text: str) -> Any:
    """Build the tree from the parser's events, which needs no recursion and honours no tag."""
    stack: list[tuple[list[Any], str | None]] = [([], None)]
    anchors: dict[str | None, Any] = {}
    try:
        for event in yaml.parse(text, Loader=_Loader):
            value: Any
            anchor = getattr(event, "anchor", None)
            if "python" in (getattr(event, "tag", None) or ""):
                raise InputError(
                    "it holds a Python object, and those are never loaded; save plain lists"
                )
            if isinstance(event, yaml.CollectionStartEvent):
                if len(stack) > MAX_DEPTH:
                    raise InputError(f"it is nested more than {MAX_DEPTH} deep")
                stack.append(([], anchor))
                continue
            if isinstance(event, yaml.CollectionEndEvent):
                value, anchor = stack.pop()
                if isinstance(event, yaml.MappingEndEvent):
                    value = _mapping(list(zip(value[::2], value[1::2], strict=True)))
            elif isinstance(event, yaml.AliasEvent):
                if anchor not in anchors:
                    raise InputError(f"the alias *{anchor} refers to nothing that is complete")
                value = anchors[anchor]
            elif isinstance(event, yaml.ScalarEvent):
                value = event.value
            else:
                continue
            anchors[anchor] = value
            stack[-1][0].append(value)
    except (yaml.YAMLError, UnicodeError) as error:
        mark = getattr(error, "problem_mark", None)
        cause = getattr(error, "problem", None) or getattr(error, "reason", "unreadable")
        raise InputError(
            f"not JSON or YAML: {cause}{f' on line {mark.line + 1}' if mark else ''}"
        ) from None
    documents = [document for document in stack[0][0] if document != ""]
    if len(documents) != 1:
        raise InputError("it holds more than one document" if documents else "it is empty")
    return documents[0]


def _measure(tree: Any, depth: int, seen: dict[tuple[int, int], int]) -> int:
    """Count the entries with all aliases expanded, without expanding them."""
    if not isinstance(tree, list | dict):
        return 1
    if depth >= MAX_DEPTH:
        raise InputError(f"it is nested more than {MAX_DEPTH} deep")
    if (key := (id(tree), depth)) not in seen:
        children = tree.values() if isinstance(tree, dict) else tree
        seen[key] = 1 + sum(_measure(child, depth + 1, seen) for child in children)
        if seen[key] > MAX_ENTRIES:
            raise InputError(f"it expands to more than {MAX_ENTRIES:,} entries")
    return seen[key]
