"""The aperture b that turns a solved mesh's flux q into the velocity q / b.

It is the first of these that exists. The report's `aperture_from` names it:

| Origin | Aperture |
|---|---|
| "given" | The one that the caller gives. |
| "solve" | The one that the solve's transmissivity came from. |
| "network" | The one in the network's file. |
| "transmissivity" | The one that the cubic law gives for the transmissivity. |

The aperture may vary within a cell, so it is held as a product:

    b(x) = width(cell) profile(x).

The *profile* is the solve's formula for the aperture, if it had one, times the factor of any random variation. A solved
mesh stores only one aperture for each cell, so the profile is rebuilt from the problem in the mesh's history.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, sum_by
from dfnagg.errors import InputError, listing, point_text
from dfnagg.flow.model.coefficients import Coefficients
from dfnagg.flow.model.forms import mean_tensors
from dfnagg.flow.problem import Fracture, Problem, Variation, Water
from dfnagg.flow.problem.carried import carried, on_cells, properties_of
from dfnagg.flow.problem.description import describes_formula
from dfnagg.flow.problem.values import (
    LARGEST,
    NETWORK,
    PERMEABILITY,
    SMALLEST,
    PerFracture,
    Value,
    as_formula,
    check_property,
)
from dfnagg.formulas.parsing import PROPERTY
from dfnagg.mesh.given_arrays import cell_properties
from dfnagg.mesh.grid import take
from dfnagg.mesh.mesh import Mesh
from dfnagg.transport.field import Apertures
from dfnagg.transport.stored import Flux
from dfnagg.vem.space import Space

log = logging.getLogger("dfnagg")

#: A number, a formula, "network", or a value for each fracture. None stands for the solve's.
GivenAperture = Value | Sequence[float] | PerFracture | None


def find_apertures(solved: Mesh, flux: Flux, given: GivenAperture) -> tuple[Apertures, str]:
    """The function that samples the aperture in the cells of a flux, and the aperture's origin."""
    # The flux may be on cells that the solve cut from those of the solved mesh. They inherit their parents' properties.
    mesh = replace(flux.mesh, cell_data=take(cell_properties(solved), flux.parents), point_data={}, history=())
    if given is None:
        return _apertures_of_solve(solved, flux, mesh)
    value = check_property(given, "aperture")
    if isinstance(value, str) and value != NETWORK:
        profile = Coefficients(Problem(aperture=value), _with_properties_of_solve(mesh, solved, flux, value))
        return _sampler(flux, np.ones(mesh.cells), profile), "given"
    return _sampler(flux, _on_solved_cells(solved, value)[flux.parents], None), "given"


def _with_properties_of_solve(mesh: Mesh, solved: Mesh, flux: Flux, formula: str) -> Mesh:
    """The flux's mesh, on which a formula's `transmissivity` and `aperture` are those that the flow was solved with.

    The solve may have replaced or scaled those of the network's file. Where it had no aperture, the file's stays.
    """
    variables = as_formula(formula).variables
    of_file = properties_of(mesh)
    arrays = {}
    if f"{PROPERTY}transmissivity" in variables:
        if "transmissivity" not in solved.cell_data:
            raise InputError("it has lost its cell array 'transmissivity', which the formula of --aperture uses")
        arrays["transmissivity"] = solved.cell_data["transmissivity"].ravel()[flux.parents]
    if f"{PROPERTY}aperture" in variables and not np.isnan(flux.apertures).all():
        others = on_cells(carried("aperture", of_file), mesh) if "aperture" in of_file else np.nan
        arrays["aperture"] = np.where(np.isnan(flux.apertures), others, flux.apertures)
    for name in arrays:
        log.info(f"in the formula of the aperture, `{name}` is the one that the flow was solved with, cell by cell")
    return mesh.with_cell_data(**arrays)


def _apertures_of_solve(solved: Mesh, flux: Flux, mesh: Mesh) -> tuple[Apertures, str]:
    """The solve's apertures, with substitutes where it had none. `mesh` is the flux's, with its cells' properties."""
    step = solved.history[-1]
    profile = Coefficients(_profile_problem(step["problem"]), mesh)
    fracture = mesh.layout.sheet_fracture[mesh.sheet]
    has_own_law = profile.has_own_conduction[fracture]  # from a [fracture] table
    has_formula = np.isnan(profile.uniform_transmissivity)[fracture]
    has_variation = np.isfinite(profile.correlation_lengths).any()

    widths = flux.apertures.copy()
    origin = "solve"
    is_missing = np.isnan(widths)
    if is_missing.any():
        ids = np.unique(mesh.fracture[is_missing])
        substitutes, origin = _substitute_apertures(solved, ids, all_have_own_law=bool(has_own_law[is_missing].all()))
        widths[is_missing] = substitutes[flux.parents[is_missing]]

    # A width that came from a cell's mean transmissivity holds the mean of the variation, which must not count twice.
    if has_variation:
        follows_cubic_law = has_own_law | (not _uses_permeability(step["problem"]))
        from_own_mean = follows_cubic_law & ~is_missing
        from_parent_mean = is_missing & (origin == "transmissivity")
        widths /= _variation_in_widths(Space(mesh, step["order"]), profile, flux, from_own_mean, from_parent_mean)

    widths[has_formula] = 1.0  # the profile is the whole aperture
    needs_profile = has_variation or has_formula.any()
    return _sampler(flux, widths, profile if needs_profile else None), origin


def _uses_permeability(described: Mapping[str, Any]) -> bool:
    """Whether a problem, as a history describes it, replaces the cubic law by a permeability."""
    return PERMEABILITY in described or described.get("transmissivity") == PERMEABILITY


def _profile_problem(described: Mapping[str, Any]) -> Problem:
    """A problem whose aperture is the profile, from the solved problem as a history describes it.

    It has the same variations and the same formulas for apertures. Any other aperture or transmissivity becomes an
    aperture of 1.
    """

    def aperture_of(table: Mapping[str, Any]) -> Value:
        return str(table["aperture"]) if describes_formula(table.get("aperture")) else 1.0

    def variation_of(table: Mapping[str, Any]) -> Variation | None:
        return Variation(**table["variation"]) if "variation" in table else None

    fractures = {}
    for key, table in described.get("fractures", {}).items():
        has_own_law = "aperture" in table or "transmissivity" in table
        fractures[key] = Fracture(aperture=aperture_of(table) if has_own_law else None, variation=variation_of(table))
    return Problem(aperture=aperture_of(described), variation=variation_of(described), fractures=fractures)


def _variation_in_widths(
    space: Space, profile: Coefficients, flux: Flux, from_own_mean: Bools, from_parent_mean: Bools
) -> Floats:
    """The factor that the variation has put into each cell's width: the cube root of the mean of its cube.

    That mean is over the cell itself, or over its parent in the solved mesh, according to whose mean transmissivity the
    width came from. The factor is 1 for a width that came from neither.
    """
    own_means = mean_tensors(space, profile)[:, 0, 0] / Water().cubic_factor
    parent_means = sum_by(flux.parents, own_means * space.areas)[flux.parents]
    parent_means /= sum_by(flux.parents, space.areas)[flux.parents]
    factors: Floats = np.cbrt(np.select([from_own_mean, from_parent_mean], [own_means, parent_means], default=1.0))
    return factors


def _on_solved_cells(solved: Mesh, aperture: Any) -> Floats:
    """The aperture on each cell of the solved mesh, from a number, a value for each fracture, or "network"."""
    if aperture == NETWORK:
        aperture = carried("aperture", properties_of(solved))
    return on_cells(aperture, solved)


def _substitute_apertures(solved: Mesh, ids: Ints, all_have_own_law: bool) -> tuple[Floats, str]:
    """Apertures on the solved mesh's cells, and their origin, for the fractures `ids` that the solve had none for.

    `all_have_own_law` says whether each of those fractures got its transmissivity from a [fracture] table.
    """
    step = solved.history[-1]
    if "aperture" in properties_of(solved):
        log.info("velocities use the apertures in the network's file")
        return _on_solved_cells(solved, NETWORK), "network"
    if not all_have_own_law and step.get("transmissivity_from") == "default":
        raise InputError("it was solved with the default transmissivity of 1, which has no aperture: give --aperture")
    if "transmissivity" not in solved.cell_data:
        raise InputError("it has lost its cell array 'transmissivity', and has no aperture: give --aperture")
    which = f" for {listing('fracture', ids)}" if all_have_own_law else ""
    log.warning(
        f"the solve had no aperture{which}, so it is derived from the transmissivity by the cubic law; "
        "real fractures often hold more water, so give --aperture if you know it"
    )
    cubic_factor = Water(**step["problem"]["water"]).cubic_factor
    return np.cbrt(solved.cell_data["transmissivity"].ravel() / cubic_factor), "transmissivity"


def _sampler(flux: Flux, widths: Floats, profile: Coefficients | None) -> Apertures:
    """The function that gives each cell's width times any profile, and refuses a result that is not positive."""

    def sample(cells: Ints, make_points: Callable[[], Floats]) -> Floats:
        apertures = widths[cells, None]
        if profile is not None:
            apertures = apertures * profile.evaluate("aperture", cells, make_points())[0]
        is_in_range = (apertures >= SMALLEST) & (apertures <= LARGEST)
        if not is_in_range.all():
            row, column = np.argwhere(~is_in_range)[0]
            place = point_text(make_points()[row, column])
            fracture = flux.mesh.fracture[cells[row]]
            raise InputError(f"the aperture is not a positive number on fracture {fracture} at {place}")
        return apertures

    return sample
