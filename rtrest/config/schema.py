"""Build voluptuous schemas for the files that users write, whose errors name the key and the cure.

A rule's message continues a sentence that starts with the key, as in "port must be…".
"""

import difflib
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import AoT, Table
from voluptuous import All, Coerce, In, Invalid, Length, Lower, Range, Required, Schema, truth

from rtrest.errors import RtrestError, UsageError
from rtrest.io import configfile

Rule = Callable[[Any], Any]  # returns the value as it is to be used, or raises `Invalid`


def must_be(words: str, *validators: Any) -> Rule:
    """Return a rule that passes a value through the validators, and says what it must be."""
    schema = Schema(All(*validators))

    def rule(value: Any) -> Any:
        try:
            return schema(value)
        except Invalid:
            raise Invalid(f"must be {words}, not {value!r:.60}") from None

    return rule


def number(low: float, high: float, unit: str = "", kind: type = float) -> Rule:
    name = "a whole number" if kind is int else "a number"
    return All(
        must_be(f"{name}, with no quotes or unit", truth(lambda value: type(value) in (int, kind))),
        must_be(f"from {low:.10g} to {high:.10g} {unit}".rstrip(), Range(low, high), Coerce(kind)),
    )


def one_of(words: Collection[str]) -> Rule:
    return must_be(f"one of {', '.join(words)}", str, Lower, In(words))


def listed(rule: Any, least: int, most: int, items: str) -> Rule:
    """Return a rule for a list, which it turns into a tuple. A single item needs no brackets."""
    return All(
        lambda value: value if isinstance(value, list) else [value],
        Length(least, most, msg=f"needs {least} to {most} {items}"),
        [rule],
        Coerce(tuple),
    )


def table(rules: Mapping[str, Any], **required: str) -> Rule:
    """Return a rule for a table with these keys, which may be typed in any letter case.

    `required` names the keys that it must have, each with what to add if it is missing.
    """

    def in_lower_case(typed: dict[str, Any]) -> dict[str, Any]:
        lower: dict[str, Any] = {}
        for spelling, value in typed.items():
            if (key := spelling.casefold()) in lower:
                raise Invalid(f"is also spelt in another letter case; write {key}", [spelling])
            if key not in rules:
                near = difflib.get_close_matches(key, rules, 1)
                cure = f"write {near[0]}" if near else f"the keys here are {', '.join(rules)}"
                raise Invalid(f"is an unknown key; {cure}", [spelling])
            lower[key] = value
        return lower

    marked = {key: Required(key, f"is missing; add {what}") for key, what in required.items()}
    schema = {marked.get(key, key): rule for key, rule in rules.items()}
    return All(
        must_be(f"a table with {next(iter(rules))} and the like", dict), in_lower_case, schema
    )


TEXT = must_be("text in quotes", str)
SWITCH = must_be("true or false, with no quotes", bool)
VERSION = must_be(f"{configfile.FORMAT_VERSION} for this rtrest", configfile.FORMAT_VERSION)


def explain(error: Invalid) -> str:
    """Return a rule's complaint as a sentence that starts with its key."""
    keys = [str(key) for key in error.path if not isinstance(key, int)]
    return f"{keys[-1] if keys else 'the file':.60} {error.msg}"


class TomlFile:
    """A user's TOML file, whose errors start with its name and the line at fault."""

    def __init__(self, path: Path, max_bytes: int = configfile.MAX_BYTES) -> None:
        self.path, self.text = path, configfile.read_text(path, max_bytes)
        self._values = configfile.values_in(path, self.text)

    def validated(self, rule: Rule) -> Any:
        try:
            return Schema(rule)(self._values)
        except Invalid as error:
            raise UsageError(f"{self._place(error.path)}: {explain(error)}") from None

    @contextmanager
    def at(self, *keys: str | int) -> Iterator[None]:
        """Blame any error in the block on the value that these keys and indices lead to."""
        try:
            yield
        except RtrestError as error:
            raise type(error)(f"{self._place(keys)}: {error}") from None

    def _place(self, keys: Sequence[Any]) -> str:
        # tomlkit keeps the layout but no line numbers, so a mark is put in and then looked for.
        document, mark = tomlkit.parse(self.text), "rtrest's mark"
        parent: Any = None
        item: Any = document
        for key in keys:
            if isinstance(item, dict):
                typed = (one for one in item if one.casefold() == str(key).casefold())
                key = str(key) if str(key) in item else next(typed, None)
            if isinstance(key, int if isinstance(item, list) else str):
                parent, own_key, item = item, key, item[key]
        if isinstance(item, AoT | Table):
            (item[0] if isinstance(item, AoT) else item).comment(mark)
        elif parent is not None:
            parent[own_key] = mark
        before, is_found, _ = document.as_string().partition(mark)
        line = before.count("\n") + 1
        return f"{self.path}: line {line}" if is_found else str(self.path)
