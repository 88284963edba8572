"""`--clip`, whose inequalities become the rows of numbers that the library takes."""

from collections.abc import Sequence

import click

from dfnagg.errors import InputError, about, quoted


def half_spaces(text: str) -> list[list[float]]:
    """The half-spaces that a text keeps: a row (a, b, c, d), for ax + by + cz <= d, from each inequality.

    >>> half_spaces("x + y <= 15"), half_spaces("1 < z < 2*x")
    ([[1.0, 1.0, 0.0, 15.0]], [[0.0, 0.0, -1.0, -1.0], [-2.0, 0.0, 1.0, 0.0]])
    """
    from dfnagg.flow.problem.places import parse_plane
    from dfnagg.formulas.inequalities import has_logical_word, parse_inequalities, split_at_word

    parts = split_at_word("and", text)
    if len(parts) > 1:
        return [row for part in parts for row in half_spaces(part)]
    rows = []
    with about(f"--clip {quoted(text)}"):
        if has_logical_word(text):
            raise InputError("the domain must be convex, so inequalities can only be joined by `and`, with no brackets")
        inequalities = parse_inequalities(text)
        if not inequalities:
            raise InputError("write the side to keep as an inequality in quotes, such as 'x+y<=15'")
        for inequality in inequalities:
            plane = parse_plane(f"{inequality.left}={inequality.right}")
            sign = 1.0 if inequality.is_less else -1.0
            rows.append([sign * value + 0.0 for value in (*plane.normal, plane.offset)])  # adding 0 turns -0 into 0
    return rows


def _parse_option(context: click.Context, option: click.Parameter, texts: Sequence[str]) -> list[list[float]] | None:
    return [row for text in texts for row in half_spaces(text)] or None


clip_option = click.option(
    "--clip",
    multiple=True,
    metavar="INEQUALITY",
    callback=_parse_option,
    help="Keep only this side of a plane, such as 'x+y<=15'. The plane can then be a boundary. Repeatable.",
)
