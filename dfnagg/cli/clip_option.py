"""`--clip`, whose inequalities become the rows of numbers that the library takes."""

import re

import click

from dfnagg.errors import InputError


def half_spaces(text: str) -> list[list[float]]:
    """A row (a, b, c, d), for ax + by + cz <= d, from each comparison.

    >>> half_spaces("x + y <= 15"), half_spaces("1 < z < 2*x")
    ([[1.0, 1.0, 0.0, 15.0]], [[0.0, 0.0, -1.0, -1.0], [-2.0, 0.0, 1.0, 0.0]])
    """
    from dfnagg.errors import about, quoted
    from dfnagg.flow.problem.places import Plane, check_place
    from dfnagg.formulas.criteria import split_at

    if len(several := split_at("and", text)) > 1:
        return [row for part in several for row in half_spaces(part)]
    parts, rows = re.split(r"([<>])=?", text.replace("\u2264", "<").replace("\u2265", ">")), []
    with about(f"--clip {quoted(text)}"):
        if re.search(r"\b(and|or|not)\b", text, re.I):
            raise InputError("the domain must be convex, so inequalities can only be joined by `and`, with no brackets")
        if len(parts) < 3 or any("=" in part or not part.strip() for part in parts):
            raise InputError("write the side to keep as an inequality in quotes, such as 'x+y<=15'")
        for left, sign, right in zip(parts[::2], parts[1::2], parts[2::2], strict=False):
            plane = check_place(f"{left}={right}")
            assert isinstance(plane, Plane)
            rows.append([(value if sign == "<" else -value) + 0.0 for value in (*plane.normal, plane.offset)])
    return rows


clip_option = click.option(
    "--clip",
    multiple=True,
    metavar="INEQUALITY",
    callback=lambda _, __, texts: [row for text in texts for row in half_spaces(text)] or None,
    help="Keep only this side of a plane, such as 'x+y<=15'. The plane can then be a boundary. Repeatable.",
)
