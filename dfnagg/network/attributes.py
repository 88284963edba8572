"""What a problem may ask of a fracture by name: the properties that its file carried, its size, depth and family."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from dfnagg.arrays import Floats, Ints, concatenated, following, row_of, span_rows, spans_of, sum_by
from dfnagg.network.network import Network

FAMILY = "family"
#: That of the disc with a fracture's area, and minus the z of its centroid.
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
    bare = [_name(re.sub(r"[\[(].*", "", title)) for title in titles]
    uses = Counter(bare)
    names = {name: title for name, title in zip(bare, titles, strict=True) if uses[name] == 1 and name != _name(title)}
    if family := next(filter(is_family, titles), None):
        names[FAMILY] = family
    return names | {_name(title): title for title in titles}


def _name(title: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", title.lower()))


def measure_fractures(points: Floats, offsets: Ints, owners: Ints, count: int) -> dict[str, Floats]:
    """The `SIZES` of `count` fractures, from planar polygons and the fracture of each. One that has none gets NaN."""
    runs = (span_rows(offsets, span) for span in spans_of(offsets))
    areas, heights = concatenated(_areas_and_heights(points[rows], own) for own, rows in runs)
    totals = sum_by(owners, areas, count)
    totals[totals == 0] = np.nan
    return {"radius": np.sqrt(totals / np.pi), "depth": 0.0 - sum_by(owners, areas * heights, count) / totals}


def _areas_and_heights(points: Floats, offsets: Ints) -> tuple[Floats, Floats]:
    """Of each polygon and its centroid, from the fan of triangles round its first vertex."""
    starts, polygon = offsets[:-1], row_of(offsets)
    spokes = points - points[starts][polygon]
    ahead = spokes[following(offsets)]
    fans = np.cross(spokes, ahead)
    normals = np.add.reduceat(fans, starts)
    squares, shares = np.einsum("px,px->p", normals, normals), np.einsum("vx,vx->v", fans, normals[polygon])
    rises = np.add.reduceat(shares * (spokes[:, 2] + ahead[:, 2]) / 3, starts) / np.where(squares > 0, squares, 1.0)
    return np.sqrt(squares) / 2, points[starts, 2] + rises


def with_sizes(network: Network) -> Mapping[str, Floats]:
    """Its properties, and those of the `SIZES` that it lacks, as they are before anything clips it."""
    lacking = [name for name in SIZES if name not in titles_by_name(network.properties)]
    if not lacking:
        return network.properties
    sizes = measure_fractures(network.vertices, network.offsets, network.owners, len(network))
    return {**network.properties, **{name: sizes[name] for name in lacking}}
