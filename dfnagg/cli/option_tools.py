"""Small tools for declaring click options, and for turning their values into the records of `dfnagg.options`."""

import math
from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

import click

Callback = Callable[..., Any]
Decorator = Callable[[Callback], Callback]
Record = TypeVar("Record")


class FiniteRange(click.FloatRange):
    """A float in a range. Unlike click's own type, it refuses NaN and infinity."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number


POSITIVE = FiniteRange(min=0, min_open=True)


def options(*decorators: Decorator) -> Decorator:
    """Several click options as one decorator. The help lists them in this order."""

    def decorate(callback: Callback) -> Callback:
        for decorator in reversed(decorators):
            callback = decorator(callback)
        return callback

    return decorate


def section(title: str, *decorators: Decorator) -> Decorator:
    """Several click options that the help of a `Subcommand` lists under a title."""

    def decorate(callback: Callback) -> Callback:
        earlier_count = len(getattr(callback, "__click_params__", ()))
        callback = options(*decorators)(callback)
        for option in vars(callback)["__click_params__"][earlier_count:]:
            option.section = title
        return callback

    return decorate


def pop_fields(kind: type, arguments: dict[str, Any]) -> dict[str, Any]:
    """Remove the arguments that are named as the fields of a dataclass, and return them."""
    return {field.name: arguments.pop(field.name) for field in fields(kind)}


def pop_record(kind: type[Record], arguments: dict[str, Any]) -> Record:
    """A dataclass made from `pop_fields`. An argument that is None leaves its field's default."""
    given = pop_fields(kind, arguments)
    return kind(**{name: value for name, value in given.items() if value is not None})
