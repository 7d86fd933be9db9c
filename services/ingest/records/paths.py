"""Paths into JSON documents: `a.b` for a key, `[2]` or `[Type=Vehicle]` for an item of a list, `*` for any key.

A path goes on into text that is itself JSON, as an envelope's payload often is.
"""

import base64
import re
from collections.abc import Callable
from functools import cache, lru_cache
from itertools import repeat
from typing import Any

from services.ingest.encodings.json_text import load_json
from services.ingest.unusable import UnusableError

Finder = Callable[[Any], Any]

ITEM = re.compile(r"\[(?:(\d+)|([^=\]]+)=([^\]]*))\]\.?(.*)", re.DOTALL)
BASE64_JSON = ("eyJ", "ewo", "eyA", "ew0", "W3s", "Wwo")  # how an object, or a list of them, starts


def first_of(paths: list[str]) -> Finder:
    finders = [finder(path) for path in paths]
    if len(finders) <= 1:
        return finders[0] if finders else lambda _: None
    return lambda document: next((value for find in finders if (value := find(document)) is not None), None)


def column_of(paths: list[str], nodes: list[Any]) -> list[Any]:
    """What `first_of` finds in each of many objects. A plain key is looked up without a call into Python."""
    if len(paths) == 1 and re.fullmatch(r"\w+", paths[0]):
        return list(map(dict.get, nodes, repeat(paths[0])))
    return nodes if paths == [""] else list(map(first_of(paths), nodes))


@cache
def finder(path: str) -> Finder:
    """A function that gives what a document has at the path, or None."""
    if not path:
        return lambda node: node
    if path == "*" or path.startswith("*."):
        rest = finder(path[2:])
        return lambda node: rest(next(iter(node.values()), None) if type(node) is dict else node)
    if found := ITEM.fullmatch(path):
        rest = finder(found[4])
        return item_at(int(found[1]), rest) if found[1] else item_with(found[2], found[3], rest)
    # A key may itself hold dots or brackets, so every way of cutting the path is tried.
    cuts = [(path[: cut.start()], finder(path[cut.end() :])) for cut in re.finditer(r"(?<=.)(?:\.|(?=\[))", path)]

    def find(node: Any) -> Any:
        if type(node) is not dict and type(node := opened(node)) is not dict:
            return None
        if path in node:
            return node[path]
        for name, rest in cuts:
            if name in node and (value := rest(node[name])) is not None:
                return value
        return None

    return find


def item_at(index: int, rest: Finder) -> Finder:
    return lambda node: rest(items[index]) if type(items := opened(node)) is list and index < len(items) else None


def item_with(label: str, wanted: str, rest: Finder) -> Finder:
    values = (wanted, int(wanted)) if wanted.isdecimal() else (wanted,)

    def find(node: Any) -> Any:
        if type(node := opened(node)) is list:
            for item in node:
                if type(item) is dict and item.get(label) in values:
                    return rest(item)
        return None

    return find


def opened(node: Any) -> Any:
    """The document that a text holds, plainly or in base64; anything else as it is."""
    return embedded(node) if type(node) is str and node.lstrip().startswith(("{", "[", *BASE64_JSON)) else node


@lru_cache(maxsize=4)  # each field of one message opens the same text
def embedded(text: str) -> Any:
    try:
        return load_json(base64.b64decode(text) if text.startswith(BASE64_JSON) else text)
    except (UnusableError, ValueError):
        return text
