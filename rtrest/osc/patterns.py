"""Matches OSC 1.0 address patterns for `listener`: ? * [a-z] [!a-z] {one,two}."""

import re
from collections.abc import Iterable

TOKEN = re.compile(r"\[[^\]]*\]|\{[^}]*\}|\*+|.", re.DOTALL)
MAX_LENGTH, MAX_WILDCARDS = 256, 16

Tree = dict[str, "Tree"]


def is_pattern(address: str) -> bool:
    return any(character in address for character in "?*[{")


def fitting(pattern: str, tree: Tree) -> list[str]:
    """Return the addresses that match a pattern, testing each distinct name once per level."""
    if len(pattern) > MAX_LENGTH or len(re.findall(r"[?*[{]", pattern)) > MAX_WILDCARDS:
        return []
    branches = {"": tree}
    for part in pattern.split("/")[1:]:
        names = {name for branch in branches.values() for name in branch}
        fit = {name for name in names if matches(part, name)} if is_pattern(part) else {part}
        branches = {
            f"{address}/{name}": below
            for address, branch in branches.items()
            for name, below in branch.items()
            if name in fit
        }
    return list(branches)


def tree_of(addresses: Iterable[str]) -> Tree:
    """Return addresses as nested dictionaries of their parts."""
    tree: Tree = {}
    for address in addresses:
        branch = tree
        for name in address.split("/")[1:]:
            branch = branch.setdefault(name, {})
    return tree


def matches(pattern: str, address: str) -> bool:
    """Return whether an address matches a pattern, by tracking all match positions at once.

    A hostile pattern could make a regular expression backtrack for hours.
    """
    if len(pattern) > MAX_LENGTH:
        return False
    places = {0}
    for token in TOKEN.findall(pattern):
        if not (places := {end for at in places for end in _ends(token, address, at)}):
            return False
    return len(address) in places


def _ends(token: str, address: str, at: int) -> list[int] | range:
    part = address[at:].partition("/")[0]  # no wildcard crosses a slash
    if token[0] == "*":
        return range(at, at + len(part) + 1)
    if token[0] == "{" and len(token) > 1:
        return [at + len(word) for word in token[1:-1].split(",") if part.startswith(word)]
    if token[0] == "[" and len(token) > 1:
        negated = token[1] == "!"
        spans = re.findall(r"(.)(?:-(.))?", token[1 + negated : -1])
        listed = any(low <= part[:1] <= (high or low) for low, high in spans)
        return [at + 1] if part and listed != negated else []
    return [at + 1] if (part if token == "?" else address.startswith(token, at)) else []
