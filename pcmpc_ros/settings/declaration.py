"""Declares a setting once, with its type, default, description and check."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from pcmpc_ros.errors import PcmpcError, finite_number, unknown, whole_number

Check = Callable[[str, Any], Any]  # name and value in; the value in its own type out
Settings = TypeVar("Settings")


def setting(check: Check, default: Any, description: str) -> Any:
    """A default of None is worked out later, from the problem or from other settings."""
    return dataclasses.field(default=default, metadata={"check": check, "about": description})


def group(description: str) -> Any:
    """Values by a model's own names, each written `<setting>.<name>`."""
    return dataclasses.field(default_factory=dict, metadata={"check": None, "about": description})


def text(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value:
        raise PcmpcError(f"{name} must be text, not {value!r}. Put it in quotes")
    return value


def topic(name: str, value: Any) -> str:
    if not re.fullmatch(r"(~?/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", text(name, value), re.ASCII):
        raise PcmpcError(
            f"{name} is {value!r}, which is no topic name. Use letters, digits, _ and /"
        )
    return str(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise PcmpcError(f"{name} must be true or false, not {value!r}")
    return value


def not_negative(name: str, value: Any) -> float:
    if finite_number(name, value) < 0:
        raise PcmpcError(f"{name} must not be negative, but is {value!r}")
    return float(value)


def count(least: int, most: int | None = None) -> Check:
    def check(name: str, value: Any) -> int:
        whole = isinstance(value, float) and value.is_integer()
        return whole_number(name, int(value) if whole else value, least, most)

    return check


class OneOf:
    def __init__(self, *choices: str) -> None:
        self.choices = choices

    def __call__(self, name: str, value: Any) -> str:
        if value not in self.choices:
            raise unknown(name, value, self.choices)
        return str(value)


def list_of(item: Check) -> Check:
    def check(name: str, value: Any) -> tuple:
        several = isinstance(value, Iterable) and not isinstance(value, str)
        return tuple(
            item(f"each entry of {name}", each) for each in (value if several else [value])
        )

    return check


numbers, texts = list_of(finite_number), list_of(text)


def fields_of(kind: Any) -> dict[str, dataclasses.Field]:
    return {field.name: field for field in dataclasses.fields(kind)}


def is_setting(kind: Any, name: str) -> bool:
    head, dot, _ = name.partition(".")
    field = fields_of(kind).get(head)
    return field is not None and bool(dot) == (field.metadata["check"] is None)


def names_of(kind: Any) -> list[str]:
    fields = fields_of(kind).items()
    return [name if field.metadata["check"] else f"{name}.NAME" for name, field in fields]


def parse(kind: type[Settings], values: Mapping[str, Any]) -> Settings:
    """Settings from values named as ROS names them."""
    fields, checked = fields_of(kind), dict[str, Any]()
    for name, value in values.items():
        if not is_setting(kind, name):
            raise unknown("parameter", name, names_of(kind))
        head, _, member = name.partition(".")
        if member:
            checked.setdefault(head, {})[member] = value
        else:
            checked[name] = fields[name].metadata["check"](name, value)
    return kind(**checked)


def flatten(settings: Any) -> dict[str, Any]:
    """The inverse of parse(). It leaves out what ROS cannot hold: None and empty lists."""
    values = {}
    for name in fields_of(settings):
        value = getattr(settings, name)
        if isinstance(value, dict):
            values.update({f"{name}.{member}": each for member, each in value.items()})
        elif value not in (None, (), ""):
            values[name] = value
    return {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}
