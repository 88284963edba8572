"""The resistance that the cells round an elliptical wall lack, found by solving Thiem's problem on them.

The mesh follows a wall from just outside, and its cells conduct a little too well. A small resistance between the wall
and the well makes up for both. Its inverse is Peaceman's well index (SPE Journal 18, 1978), found here for the mesh at
hand.

Take coordinates in which the fracture is isotropic, and units in which T = 1. Let the wall be the ellipse with the
semi-axes a and b and the foci +-c, and let z be a position as a complex number. For an inflow of 2 pi into an endless
plane, Thiem's solution under Joukowski's map says that the head is below the wall's by the *drop*

    d(z) = log(|z + sqrt(z^2 - c^2)| / (a + b)).

Now hold the outline of a patch of cells round the wall at -d. With the wall at 0, the discrete inflow Q exceeds 2 pi.
If C is the conductance of the patch, the wall must be lowered by

    R = (Q - 2 pi) / C

to give the true inflow. So R is the missing resistance, in units of 1 / (2 pi T).
"""

from collections.abc import Sequence

import numpy as np

from dfnagg.arrays import Floats, Ints, take_rows
from dfnagg.flow.model.forms import assemble_uniform_stiffness
from dfnagg.flow.model.walls import Wall, is_on_outline_or_trace
from dfnagg.geometry.polygon import as_complex
from dfnagg.linalg.system import System
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parts import submesh
from dfnagg.runtime.timing import Stopwatch
from dfnagg.vem.space import Space
from dfnagg.vem.structure import structure_of

#: The patch has at most this many cells ...
_PATCH_CELLS = 3000
#: ... but it always reaches as far as this drop.
_LEAST_DROP = 0.5


def missing_resistance(space: Space, wall: Wall, walls: Sequence[Wall], wall_dofs: Ints, stabilization: str) -> float:
    """The resistance R of one of the `walls`, whose nodes are `wall_dofs`."""
    cells = _patch_cells(space, wall, walls)
    patch = Space(submesh(space.mesh, cells), space.order, space.basis)
    mesh = patch.mesh
    stiffness = assemble_uniform_stiffness(patch, wall.tensor / wall.transmissivity, stabilization)

    # 1 at the dofs of the patch that are on the wall, and 0 at the others.
    on_wall = np.zeros(patch.size)
    on_wall[patch.dofs] = np.isin(space.dofs[take_rows(space.start, cells)[1]], wall_dofs)

    # The drop at the dofs on the patch's outline, and 0 at the others.
    outline = np.flatnonzero(mesh.edges.twin < 0)
    outline_dofs = patch.dofs[patch.side_local_dofs(outline)].ravel()
    from_origin = patch.side_points(outline).reshape(-1, 3) - mesh.layout.origins[wall.sheet]
    drops = np.zeros(patch.size)
    drops[outline_dofs] = thiem_drop(wall, from_origin @ mesh.layout.axes[wall.sheet].T)

    is_free = on_wall == 0
    is_free[outline_dofs] = False
    system = System(structure_of(patch), is_free, "auto", Stopwatch())
    system.factorize(stiffness.condensed())

    # One solve gives both C and Q. By reciprocity, the reactions of the head that is 1 on the wall and 0 on the outline
    # give the inflow at the wall for any other heads there.
    unit_head = on_wall - system.solve(stiffness.total(stiffness.apply(on_wall)))
    reactions = stiffness.total(stiffness.apply(unit_head))
    conductance = reactions @ on_wall
    inflow = -reactions @ drops
    return float((inflow - 2 * np.pi) / conductance)


def thiem_drop(wall: Wall, xy: Floats) -> Floats:
    """The drop d at positions in the sheet's axes. It is 0 inside the wall."""
    isotropic_map = wall.isotropic_map
    _, (major, minor), principal_axes = np.linalg.svd(wall.semi_axes @ isotropic_map)
    z = as_complex((xy - wall.centre) @ isotropic_map @ principal_axes.T)
    focus = np.sqrt(major**2 - minor**2)
    # A product of two roots has its branch cut between the foci.
    radii = np.abs(z + np.sqrt(z - focus) * np.sqrt(z + focus)) / (major + minor)
    drops: Floats = np.log(radii.clip(1))
    return drops


def _patch_cells(space: Space, wall: Wall, walls: Sequence[Wall]) -> Ints:
    """The cells on which Thiem's problem is solved: those of the wall's sheet up to some drop."""
    on_sheet = np.flatnonzero(space.mesh.sheet == wall.sheet)
    drops = thiem_drop(wall, space.frames[on_sheet, :2])
    affordable = np.sort(drops)[:_PATCH_CELLS][-1]
    limit = max(min(affordable, _undisturbed_drop(space.mesh, wall, walls)), _LEAST_DROP)
    cells: Ints = on_sheet[drops <= limit]
    return cells


def _undisturbed_drop(mesh: Mesh, wall: Wall, walls: Sequence[Wall]) -> float:
    """The drop up to which Thiem's solution holds: at the nearest outline or trace, or half way to another wall."""
    _, corners = take_rows(mesh.offsets, np.flatnonzero(mesh.sheet == wall.sheet))
    corners = corners[is_on_outline_or_trace(mesh, corners)]
    others = [other for other in walls if other.sheet == wall.sheet and other is not wall]
    half_way = [(wall.centre + other.sections[0].position) / 2 for other in others]
    return float(thiem_drop(wall, np.vstack([mesh.xy[corners], *half_way])).min())
