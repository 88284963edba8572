"""The places where a boundary condition can apply, and the edges of a mesh that lie on them.

A *whole* place is a name, such as "xmin", or a `Plane`. A `Patch` is the part of a whole place where a condition holds.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints
from dfnagg.errors import InputError, quoted, suggestion
from dfnagg.flow.problem.values import check_number, check_point, is_list, set_field
from dfnagg.formulas.criteria import Criterion, parse_criterion
from dfnagg.formulas.formula import ONE
from dfnagg.formulas.inequalities import has_inequality_sign, has_logical_word, split_at_word
from dfnagg.formulas.parsing import parse_formula
from dfnagg.mesh.mesh import Mesh
from dfnagg.network.layout import Layout
from dfnagg.network.measures import FACES
from dfnagg.network.precision import ON_FACE

#: All six faces of the box.
BOX = "box"
#: Every edge of every fracture's outline.
ALL = "all"
#: The whole area of a fracture.
SURFACE = "surface"

#: An edge on a plane leaves it at no more than this slope, which keeps out the short edges that merely end on it.
_MAX_SLOPE = 0.2
#: An arbitrary point, at which an equation that seems linear is tried.
_TRIAL_POINT = (1.5, 2.5, -3.5)


@dataclass(frozen=True)
class Plane:
    """The points p with `normal . p = offset`."""

    normal: tuple[float, ...]
    offset: float
    #: The equation as it was written, which names the plane in reports.
    text: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        if not 0 < math.hypot(*self.normal) < math.inf or not math.isfinite(self.offset):
            raise InputError("a plane needs a finite normal that is not zero")

    def __str__(self) -> str:
        if self.text:
            return self.text
        terms = [f"{factor:+.12g}*{axis}" for factor, axis in zip(self.normal, "xyz", strict=True) if factor]
        left = "".join(terms).replace("+1*", "+").replace("-1*", "-").lstrip("+")
        return f"{left}={self.offset + 0.0:.12g}"  # adding 0 turns -0 into 0


@dataclass(frozen=True)
class Patch:
    """The part of a place on which a condition holds."""

    place: str | Plane
    condition: str = field(compare=False)
    #: The condition without its spacing and case, by which patches are compared.
    _key: str = field(init=False)

    def __post_init__(self) -> None:
        if self.place == SURFACE:
            raise InputError('"surface" is the whole of a fracture, and takes no condition')
        set_field(self, "_key", "".join(self.condition.lower().split()))
        parse_criterion(self.condition)  # to refuse a bad one now

    @property
    def criterion(self) -> Criterion:
        """The condition, parsed."""
        return parse_criterion(self.condition)

    def __str__(self) -> str:
        return f"{self.place} and {self.condition}"


Place = str | Plane | Patch


def whole_of(where: Place) -> str | Plane:
    """The place without any condition."""
    return where.place if isinstance(where, Patch) else where


def check_place(where: Any) -> Place:
    """The place that a user means: a name or a plane, perhaps with a condition, as in "xmin and z > 6"."""
    if isinstance(where, Patch):
        return where
    if isinstance(where, str) and (has_inequality_sign(where) or has_logical_word(where)):
        return _parse_patch(where)
    return _check_whole_place(where)


def _parse_patch(text: str) -> Patch:
    """Of the parts that `and` joins, the place is the one with no inequality."""
    parts = split_at_word("and", _single_spaced(text))
    places = [part for part in parts if not has_inequality_sign(part)]
    conditions = [part for part in parts if has_inequality_sign(part)]
    has_outer_or = len(split_at_word("or", text)) > 1
    if len(places) != 1 or not conditions or has_outer_or:
        raise InputError(
            f'{quoted(text)} must be one place and a condition on it, as in "xmin and z > 6", "all and z > 6" or '
            '"x + y = 15 and (z < 2 or z > 6)"'
        )
    return Patch(_check_whole_place(places[0]), " and ".join(conditions))


def _check_whole_place(where: Any) -> str | Plane:
    """A name, or a plane: "x + 2*y = 3", {"point": ..., "normal": ...}, or [a, b, c, d] for ax + by + cz = d."""
    if isinstance(where, Plane):
        return where
    if isinstance(where, dict) and set(where) == {"point", "normal"}:
        normal = check_point(where["normal"], "normal")
        point = check_point(where["point"], "point")
        return Plane(normal, float(np.dot(normal, point)))
    if is_list(where) and len(where) == 4:
        return Plane(check_point(where[:3], "where"), check_number(where[3], "where"))
    if not isinstance(where, str):
        raise InputError(
            'where must be a name such as "xmin", an equation such as "x + 2*y = 3", or '
            f"{{point = [x, y, z], normal = [x, y, z]}}; not {quoted(where)}"
        )
    if "=" in where:
        return parse_plane(where)
    name = where.strip().lower()
    names = (*FACES, BOX, ALL, SURFACE)
    if name not in names:
        raise InputError(f'unknown place {quoted(where)}; {suggestion(where, names)} (a plane is written "x + y = 1")')
    return name


def parse_plane(equation: str) -> Plane:
    """The plane of an equation that is linear in x, y and z.

    >>> parse_plane("x + 2*y = 3")
    Plane(normal=(1.0, 2.0, 0.0), offset=3.0, text='x + 2*y = 3')
    """
    not_linear = InputError(f"{quoted(equation)} is not a plane: it must be linear in x, y and z")
    left, _, right = equation.replace("==", "=").partition("=")
    difference = parse_formula(left) - parse_formula(right)
    slopes = [difference.derivative({axis: ONE}) for axis in "xyz"]
    if "t" in difference.variables or any(slope.variables for slope in slopes):
        raise not_linear
    normal = tuple(float(slope.symbol) for slope in slopes)
    offset = -float(difference.evaluate(dict.fromkeys("xyz", 0.0)))

    # Steps such as sign(x) have no slope, so try a point as well.
    at_trial = float(difference.evaluate(dict(zip("xyz", _TRIAL_POINT, strict=True))))
    if not math.isclose(at_trial + offset, np.dot(normal, _TRIAL_POINT), rel_tol=1e-9, abs_tol=1e-9 * abs(offset)):
        raise not_linear
    return Plane(normal, offset, _single_spaced(equation))


def _single_spaced(text: str) -> str:
    return " ".join(text.split())


def _plane_tolerance(layout: Layout) -> float:
    """How far from a plane the ends of an edge on it may be."""
    return ON_FACE * layout.tolerance + layout.noise


def near_place(layout: Layout, points: Floats, where: Place) -> Bools:
    """Whether each of some points could be the end of an edge on a place. It errs towards yes."""
    where = whole_of(where)
    if where == ALL:
        return np.ones(len(points), bool)
    if where == BOX:
        return np.logical_or.reduce([near_place(layout, points, face) for face in FACES])  # type: ignore[no-any-return]
    return np.abs(signed_distances(layout, where, points)) <= 2 * _plane_tolerance(layout)


def on_place(mesh: Mesh, where: Place, ends: Floats) -> Bools:
    """Whether each of some outline edges lies on a place. `ends` has shape (edges, 2, 3).

    A patch's condition is tried at the middle of an edge, so no edge may straddle the end of a patch.
    """
    if isinstance(where, Patch):
        is_on = on_place(mesh, where.place, ends)
        is_on[is_on] = where.criterion.holds(ends[is_on].mean(axis=1), mesh.noise)
        return is_on
    if where == ALL:
        return np.ones(len(ends), bool)
    if where == BOX:
        return np.logical_or.reduce([on_place(mesh, face, ends) for face in FACES])  # type: ignore[no-any-return]
    distances = signed_distances(mesh.layout, where, ends)
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    is_near: Bools = np.abs(distances).max(axis=1) <= _plane_tolerance(mesh.layout)
    is_parallel: Bools = np.abs(distances[:, 1] - distances[:, 0]) <= _MAX_SLOPE * lengths + mesh.noise
    return is_near & is_parallel


def signed_distances(layout: Layout, where: str | Plane, points: Floats) -> Floats:
    """The distances of points, of shape (..., 3), from a plane along its normal, or from a face along its axis."""
    if not isinstance(where, Plane):
        axis, side = divmod(FACES.index(where), 2)
        where = Plane(tuple(np.eye(3)[axis]), layout.box[side, axis])
    distances: Floats = (points @ np.array(where.normal) - where.offset) / math.hypot(*where.normal)
    return distances


def fracture_position(fracture_ids: Ints, fracture: int) -> int:
    """The position in the network of the fracture with this id."""
    found = np.flatnonzero(fracture_ids == fracture)
    if not len(found):
        low, high = fracture_ids.min(), fracture_ids.max()
        raise InputError(f"the network has no fracture {fracture}; its ids run from {low} to {high}")
    return int(found[0])
