"""The places where a boundary condition can apply, and the sides of cells that lie on them."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints
from dfnagg.errors import InputError, quoted, suggestion
from dfnagg.flow.problem.values import check_number, check_point, is_list
from dfnagg.formulas.criteria import Criterion, parse_criterion, split_at
from dfnagg.formulas.formula import ONE
from dfnagg.formulas.parsing import parse_formula
from dfnagg.mesh.mesh import Mesh
from dfnagg.network.measures import FACES
from dfnagg.network.precision import ON_FACE

#: All six faces; every outline edge; and the whole area of a fracture.
BOX, ALL, SURFACE = "box", "all", "surface"

#: An edge on a plane leaves it at no more than this slope, which keeps out the short edges that merely end on it.
_SLOPE = 0.2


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
        return "".join(terms).replace("+1*", "+").replace("-1*", "-").lstrip("+") + f"={self.offset + 0.0:.12g}"


@dataclass(frozen=True)
class Patch:
    """The part of a place on which a condition holds."""

    place: str | Plane
    condition: str = field(compare=False)
    #: The condition without its spacing and case.
    _key: str = field(init=False)

    def __post_init__(self) -> None:
        if self.place == SURFACE:
            raise InputError('"surface" is the whole of a fracture, and takes no condition')
        object.__setattr__(self, "_key", "".join(self.condition.lower().split()))
        parse_criterion(self.condition)

    @property
    def criterion(self) -> Criterion:
        return parse_criterion(self.condition)

    def __str__(self) -> str:
        return f"{self.place} and {self.condition}"


Place = str | Plane | Patch


def whole_of(where: Place) -> str | Plane:
    return where.place if isinstance(where, Patch) else where


def check_place(where: Any) -> Place:
    """A named place or a plane, perhaps with a condition, as in "xmin and z > 6"."""
    if isinstance(where, Patch):
        return where
    if not isinstance(where, str) or not re.search(r"[<>]|\b(and|or|not)\b", where, re.I):
        return _check_whole_place(where)
    parts = split_at("and", " ".join(where.split()))
    places = [part for part in parts if not re.search("[<>]", part)]
    if len(places) != 1 or len(parts) < 2 or len(split_at("or", where)) > 1:
        raise InputError(
            f'{quoted(where)} must be one place and a condition on it, as in "xmin and z > 6", "all and z > 6" or '
            '"x + y = 15 and (z < 2 or z > 6)"'
        )
    return Patch(_check_whole_place(places[0]), " and ".join(part for part in parts if part not in places))


def _check_whole_place(where: Any) -> str | Plane:
    """A name, or a plane: "x + 2*y = 3", {"point": ..., "normal": ...}, or [a, b, c, d] for ax + by + cz = d."""
    if isinstance(where, Plane):
        return where
    if isinstance(where, dict) and set(where) == {"point", "normal"}:
        normal = check_point(where["normal"], "normal")
        return Plane(normal, float(np.dot(normal, check_point(where["point"], "point"))))
    if is_list(where) and len(where) == 4:
        return Plane(check_point(where[:3], "where"), check_number(where[3], "where"))
    if not isinstance(where, str):
        raise InputError(
            'where must be a name such as "xmin", an equation such as "x + 2*y = 3", or '
            f"{{point = [x, y, z], normal = [x, y, z]}}; not {quoted(where)}"
        )
    if "=" in where:
        return _plane_of(where)
    names = (*FACES, BOX, ALL, SURFACE)
    if where.strip().lower() not in names:
        raise InputError(f'unknown place {quoted(where)}; {suggestion(where, names)} (a plane is written "x + y = 1")')
    return where.strip().lower()


def _plane_of(equation: str) -> Plane:
    left, _, right = equation.replace("==", "=").partition("=")
    difference = parse_formula(left) - parse_formula(right)
    slopes = [difference.derivative({axis: ONE}) for axis in "xyz"]
    if "t" not in difference.variables and not any(slope.variables for slope in slopes):
        normal = tuple(float(slope.what) for slope in slopes)
        offset = -float(difference.evaluate(dict.fromkeys("xyz", 0.0)))
        # Steps such as sign(x) have no slope, so try a point as well.
        trial = float(difference.evaluate({"x": 1.5, "y": 2.5, "z": -3.5}))
        if math.isclose(trial + offset, np.dot(normal, (1.5, 2.5, -3.5)), rel_tol=1e-9, abs_tol=1e-9 * abs(offset)):
            return Plane(normal, offset, " ".join(equation.split()))
    raise InputError(f"{quoted(equation)} is not a plane: it must be linear in x, y and z")


def _reach(mesh: Mesh) -> float:
    return ON_FACE * mesh.layout.tolerance + mesh.noise


def near_place(mesh: Mesh, where: Place) -> Bools:
    """The points that an edge on a place could end at."""
    where = whole_of(where)
    if where == ALL:
        return np.ones(len(mesh.points), bool)
    if where == BOX:
        return np.logical_or.reduce([near_place(mesh, face) for face in FACES])  # type: ignore[no-any-return]
    return np.abs(signed_distances(mesh, where, mesh.points)) <= 2 * _reach(mesh)


def on_place(mesh: Mesh, where: Place, ends: Floats) -> Bools:
    """Which of the outline edges with these ends, of shape (edges, 2, 3), lie on a place. None may straddle a patch."""
    if isinstance(where, Patch):
        chosen = on_place(mesh, where.place, ends)
        chosen[chosen] = where.criterion.holds(ends[chosen].mean(axis=1), mesh.noise)
        return chosen
    if where == ALL:
        return np.ones(len(ends), bool)
    if where == BOX:
        return np.logical_or.reduce([on_place(mesh, face, ends) for face in FACES])  # type: ignore[no-any-return]
    distances = signed_distances(mesh, where, ends)
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    near = np.abs(distances).max(axis=1) <= _reach(mesh)
    along: Bools = np.abs(distances[:, 1] - distances[:, 0]) <= _SLOPE * lengths + mesh.noise
    along &= near
    return along


def signed_distances(mesh: Mesh, where: str | Plane, points: Floats) -> Floats:
    """How far points are from a plane, or from a face of the box."""
    if not isinstance(where, Plane):
        axis, side = divmod(FACES.index(where), 2)
        where = Plane(tuple(np.eye(3)[axis]), mesh.layout.box[side, axis])
    distances: Floats = (points @ np.array(where.normal) - where.offset) / math.hypot(*where.normal)
    return distances


def fracture_position(fracture_ids: Ints, fracture: int) -> int:
    """Where the fracture with this id stands in the network."""
    found = np.flatnonzero(fracture_ids == fracture)
    if not len(found):
        low, high = fracture_ids.min(), fracture_ids.max()
        raise InputError(f"the network has no fracture {fracture}; its ids run from {low} to {high}")
    return int(found[0])
