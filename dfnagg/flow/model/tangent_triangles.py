"""How far the cells inside a well stand out of its true wall. The bounds on the flow must allow for that.

`mesh.cutting.carving` cuts cells along chords of the wall, and then bends each chord outwards, to where the tangents at
its ends meet. The triangle that this adds to the cell inside is a *tangent triangle*. Its *base* is the chord, and its
*apex* is the new corner, which lies outside the well.
"""

from dataclasses import dataclass

import numpy as np

from dfnagg.arrays import Floats, Ints, following, take_rows
from dfnagg.flow.model.walls import Wall, is_on_outline_or_trace
from dfnagg.geometry.polygon import as_complex
from dfnagg.mesh.cutting.tube_legs import outside_leg, spans_in_leg
from dfnagg.mesh.mesh import Mesh


@dataclass(frozen=True, eq=False)
class TangentTriangles:
    """The tangent triangles of one wall."""

    #: The sides of its cell that arrive at each apex and that leave it, by their corners: shape (apexes, 2).
    sides: Ints
    #: The vector from the true wall to each apex, in the sheet's axes: shape (apexes, 2).
    heights: Floats
    #: Whether the cells are within the well but for these, and no side at an apex is on a trace or an outline.
    is_complete: bool


def find_tangent_triangles(mesh: Mesh, wall: Wall, cells: Ints) -> TangentTriangles:
    """The tangent triangles of the `cells` inside a wall."""
    offsets, corners = take_rows(mesh.offsets, cells)
    xy = mesh.xy[corners]
    after = following(offsets)
    before = after.argsort()
    places = np.array([section.leg_coordinates(xy) for section in wall.sections])

    # These have the shape (sections, corners). A section is convex, so it holds a line if it holds both its ends.
    holds_corner = outside_leg(places) <= 2 * wall.sections[0].slack
    holds_side = holds_corner & holds_corner[:, after]
    holds_base = holds_corner[:, before] & holds_corner[:, after]

    arriving, leaving = xy - xy[before], xy[after] - xy
    is_convex = arriving[:, 0] * leaving[:, 1] > arriving[:, 1] * leaving[:, 0]
    is_apex = ~holds_corner.any(axis=0) & holds_base.any(axis=0) & is_convex
    is_side_of_triangle = (is_apex | is_apex[after]) & ~is_on_outline_or_trace(mesh, corners)
    is_complete = bool((holds_side.any(axis=0) | is_side_of_triangle).all())

    # The height is the part outside the well of the line from the apex to a foot on its base.
    apexes = np.flatnonzero(is_apex)
    feet = _feet(xy[np.array([before[apexes], after[apexes], apexes])], wall.isotropic_map)
    section_of_apex = holds_base[:, apexes].argmax(axis=0)
    places_of_feet = np.array([section.leg_coordinates(feet) for section in wall.sections])
    enters, leaves = spans_in_leg(
        places[section_of_apex, apexes], places_of_feet[section_of_apex, np.arange(len(apexes))]
    )
    share_outside = np.where(enters < leaves, enters, 1.0)
    heights = share_outside[:, None] * (xy[apexes] - feet)
    return TangentTriangles(corners[np.column_stack([before[apexes], apexes])], heights, is_complete)


def _feet(triangles: Floats, isotropic_map: Floats) -> Floats:
    """The foot on its base of each triangle's height. `triangles` holds the bases' starts and ends, and the apexes.

    Where the fracture is isotropic, the height is square to the base. But it leans by 45 degrees where it would
    otherwise run along a side of the triangle.
    """
    start, end, apex = as_complex(triangles @ isotropic_map)
    relative = (apex - start) / (end - start)  # the apex, in the complex plane in which the base runs from 0 to 1
    clearance = np.abs(relative.imag).clip(max=0.5)
    along_base = relative.real.clip(clearance, 1 - clearance)
    feet: Floats = triangles[0] + along_base[:, None] * (triangles[1] - triangles[0])
    return feet
