"""Shewchuk's Triangle, through the package `triangle`, or through `meshpy` on the systems that lack it."""

from importlib.util import find_spec
from itertools import chain
from typing import Any

import numpy as np

from dfnagg.errors import InputError

#: `vertices`, `segments` and perhaps `holes` going in; `vertices` and `triangles` coming out.
TriangleArrays = dict[str, Any]


def by_triangle(outline: TriangleArrays, switches: str) -> TriangleArrays:
    """Run Triangle with these switches of its command line."""
    import triangle

    result: TriangleArrays = triangle.triangulate(outline, switches)
    return result


def by_meshpy(outline: TriangleArrays, switches: str) -> TriangleArrays:
    """As `by_triangle`. `meshpy.triangle.build` cannot limit added points, so this calls what is beneath it."""
    try:
        from meshpy.triangle import MeshInfo, internals
    except ImportError as error:
        raise InputError(f"meshing needs one of the packages triangle and meshpy ({error})") from None
    given, made = MeshInfo(), MeshInfo()
    given.set_points(outline["vertices"].tolist())
    given.set_facets(outline["segments"].tolist())
    if "holes" in outline:
        given.set_holes(outline["holes"].tolist())
    internals.triangulate(f"Qz{switches}", given, made, MeshInfo(), None)
    return {"vertices": _array(made.points, np.float64), "triangles": _array(made.elements, np.int32)}


def _array(rows: Any, kind: type) -> Any:
    values = chain.from_iterable(map(rows.__getitem__, range(len(rows))))
    return np.fromiter(values, kind, len(rows) * rows.unit).reshape(-1, rows.unit)


run_triangle = by_triangle if find_spec("triangle") else by_meshpy
