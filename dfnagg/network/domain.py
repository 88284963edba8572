"""The convex part of space that a network is clipped to: a box, less what further planes cut off."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dfnagg.arrays import Floats
from dfnagg.errors import InputError
from dfnagg.network.clipping import Clipped, box_planes, clip_outlines, depths, is_oblique
from dfnagg.network.network import MAX_COORDINATE
from dfnagg.network.precision import storage_noise


class EmptyDomain(InputError):
    """No fracture reaches into the domain, which has this `box`."""

    box: Floats


def check_clip(clip: ArrayLike | None) -> list[list[float]]:
    """Rows (a, b, c, d) for ax + by + cz <= d, each once and sorted, so that their order decides nothing.

    >>> check_clip([(1, 1, 0, 15), (0, 0, -1, 2), (1, 1, 0, 15)])
    [[0.0, 0.0, -1.0, 2.0], [1.0, 1.0, 0.0, 15.0]]
    """
    try:
        rows = np.array(() if clip is None else clip, np.float64)
    except (TypeError, ValueError):
        rows = np.zeros(1)  # which is refused next
    if rows.size and (rows.shape[-1:] != (4,) or rows.ndim > 2):
        raise InputError("clip takes rows (a, b, c, d) for ax + by + cz <= d, such as [(1, 1, 0, 15)] for x + y <= 15")
    rows = rows.reshape(-1, 4) + 0.0  # adding 0 turns -0.0 into 0.0
    for row in rows.tolist():
        longest = max(map(abs, row[:3]))
        has_normal = np.isfinite(row).all() and 1 / MAX_COORDINATE < longest < MAX_COORDINATE
        if not (has_normal and abs(row[3]) / longest < MAX_COORDINATE):
            raise InputError(
                f"the clip {inequality(row)} is no plane: it needs a finite normal that is not zero, "
                f"and must pass within {MAX_COORDINATE:g} of the origin"
            )
    return [list(row) for row in sorted(set(map(tuple, rows.tolist())))]


def inequality(row: list[float]) -> str:
    """A clip as `--clip` takes it.

    >>> inequality([1.0, -0.5, 0.0, 15.0])
    'x-0.5*y<=15'
    """
    terms = "".join(f"{factor:+.15g}*{axis}" for factor, axis in zip(row, "xyz", strict=False) if factor)
    return f"{terms.replace('+1*', '+').replace('-1*', '-').lstrip('+') or 0}<={row[3]:.15g}"


@dataclass(frozen=True, eq=False)
class Domain:
    """A convex polyhedron."""

    #: The smallest box round it, whose faces are xmin to zmax.
    box: Floats
    #: The planes that cut something off that box.
    oblique: Floats

    @classmethod
    def of(cls, box: Floats, clip: ArrayLike | None) -> "Domain":
        """What the clips leave of a box. One that is parallel to a face moves that face.

        >>> domain = Domain.of(np.array([(0.0, 0, 0), (4, 4, 4)]), [(1, 1, 0, 2), (0, 0, 1, 3)])
        >>> domain.box.round(9).tolist(), round(domain.volume, 9)
        ([[0.0, 0.0, 0.0], [2.0, 2.0, 3.0]], 6.0)
        """
        planes = np.reshape(check_clip(clip), (-1, 4))
        if len(planes) == 0:
            return cls(box, planes)
        planes /= np.linalg.norm(planes[:, :3], axis=1)[:, None]
        oblique = planes[is_oblique(planes)]
        margin = _margin(box)
        low, high = box.astype(np.float64)
        for plane in planes[~is_oblique(planes)]:
            low = np.where(plane[:3] < 0, np.maximum(low, -plane[3]), low)
            high = np.where(plane[:3] > 0, np.minimum(high, plane[3]), high)
        left = np.array([low, np.maximum(low, high)]) + 0.0

        # Shrink the box to what the oblique planes leave, and keep those that still cut it.
        corners = cls(left, oblique)._faces.vertices
        if (low > high + margin).any() or len(corners) == 0:
            raise InputError(f"--clip leaves nothing of the box {box.ravel().tolist()}: it names the side to keep")
        tight = np.array([corners.min(axis=0), corners.max(axis=0)])
        left = np.where(np.abs(tight - left) > margin, tight, left)
        corners = np.array(list(product(*left.T)))
        return cls(left, oblique[[depths(corners, plane).min() < -margin for plane in oblique]])

    @classmethod
    def recorded(cls, box: Floats, *records: Mapping[str, Any]) -> "Domain":
        """The domain of a layout's box, and of the options of its traces or the steps of its mesh's history."""
        return cls.of(box, next((record["clip"] for record in records if "clip" in record), None))

    @property
    def planes(self) -> Floats:
        """The faces of the box, and then the oblique ones."""
        return np.vstack([box_planes(self.box), self.oblique])

    @property
    def axes(self) -> list[int]:
        """The axes along which it has both faces of its box, and more of each than an edge or a corner."""
        return [axis for axis in range(3) if np.isin([2 * axis, 2 * axis + 1], self._faces.source).all()]

    @property
    def volume(self) -> float:
        if len(self.oblique) == 0:
            return float(np.prod(self.box[1] - self.box[0]))
        from scipy.spatial import ConvexHull, QhullError

        try:
            return float(ConvexHull(self._faces.vertices - self.box[0]).volume)
        except QhullError:  # it is flat
            return 0.0

    def is_flat(self, tolerance: float) -> bool:
        """Whether it is too thin, for a network with this tolerance, to have a volume."""
        return any(depths(self._faces.vertices, plane).max(initial=0.0) <= 10 * tolerance for plane in self.planes)

    @cached_property
    def _faces(self) -> Clipped:
        """Its faces: what all the planes leave of a large square on each."""
        planes = self.planes
        normals = planes[:, :3]
        middle = self.box.mean(axis=0)
        reach = np.linalg.norm(self.box[1] - self.box[0])
        centres = middle + normals * np.array([[depths(middle, plane)] for plane in planes])
        one = np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)])
        other = np.cross(normals, one)
        squares = centres[:, None] + reach * np.stack([one + other, other - one, -one - other, one - other], axis=1)
        return clip_outlines(squares.reshape(-1, 3), 4 * np.arange(len(planes) + 1), planes, _margin(self.box))


def _margin(box: Floats) -> float:
    """The distance within which a point of the box counts as on a plane."""
    return 8 * storage_noise(box)
