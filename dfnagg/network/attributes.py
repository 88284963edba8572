"""What a problem may ask of a fracture by name: the properties that its file carried, its size, depth and family."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from dfnagg.arrays import Floats, Ints, concatenated, following, row_of, span_rows, spans_of, sum_by
from dfnagg.network.network import Network

FAMILY = "family"
#: A fracture's radius is that of the disc with its area, and its depth is minus the z of its centroid.
SIZES = ("radius", "depth")

_FAMILY = re.compile(r"(frac|fracture|joint)?(family|set)(id|no|number|name)?")


def is_family(title: str) -> bool:
    """Whether a column or an array with this title says which family each fracture is in."""
    return bool(_FAMILY.fullmatch(re.sub(r"[\W_]", "", title.lower())))


def titles_by_name(titles: Iterable[str]) -> dict[str, str]:
    """The titles of properties, by the names that stand for them in formulas. A unit in brackets may be left out.

    >>> titles_by_name(["Set", "normal stress [MPa]"])
    {'normal_stress': 'normal stress [MPa]', 'family': 'Set', 'set': 'Set', 'normal_stress_mpa': 'normal stress [MPa]'}
    """
    titles = list(titles)
    without_units = [_name(re.sub(r"[\[(].*", "", title)) for title in titles]
    uses = Counter(without_units)
    pairs = zip(without_units, titles, strict=True)
    names = {name: title for name, title in pairs if uses[name] == 1 and name != _name(title)}
    if family := next(filter(is_family, titles), None):
        names[FAMILY] = family
    return names | {_name(title): title for title in titles}


def _name(title: str) -> str:
    """A title's words in lower case, joined by underscores."""
    return "_".join(re.findall(r"[^\W_]+", title.lower()))


def measure_fractures(points: Floats, offsets: Ints, owners: Ints, count: int) -> dict[str, Floats]:
    """The `SIZES` of `count` fractures, from planar polygons and the fracture of each. One that has none gets NaN."""
    runs = (span_rows(offsets, span) for span in spans_of(offsets))
    areas, heights = concatenated(_areas_and_heights(points[rows], own) for own, rows in runs)
    totals = sum_by(owners, areas, count)
    totals[totals == 0] = np.nan
    return {"radius": np.sqrt(totals / np.pi), "depth": 0.0 - sum_by(owners, areas * heights, count) / totals}


def _areas_and_heights(points: Floats, offsets: Ints) -> tuple[Floats, Floats]:
    """The area of each polygon and the z of its centroid, from the fan of triangles round its first vertex."""
    starts = offsets[:-1]
    polygon = row_of(offsets)
    spokes = points - points[starts][polygon]
    next_spokes = spokes[following(offsets)]
    triangle_normals = np.cross(spokes, next_spokes)  # each as long as twice the triangle's area
    normals = np.add.reduceat(triangle_normals, starts)
    weights = np.einsum("vx,vx->v", triangle_normals, normals[polygon])
    total_weights = np.einsum("px,px->p", normals, normals)
    moments = np.add.reduceat(weights * (spokes[:, 2] + next_spokes[:, 2]) / 3, starts)
    return np.sqrt(total_weights) / 2, points[starts, 2] + moments / np.where(total_weights > 0, total_weights, 1.0)


def with_sizes(network: Network) -> Mapping[str, Floats]:
    """A network's properties, and those of the `SIZES` that it lacks, as they are before anything clips it."""
    lacking = [name for name in SIZES if name not in titles_by_name(network.properties)]
    if not lacking:
        return network.properties
    sizes = measure_fractures(network.vertices, network.offsets, network.owners, len(network))
    return {**network.properties, **{name: sizes[name] for name in lacking}}
