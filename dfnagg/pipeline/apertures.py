"""The aperture that turns a solved mesh's flux into a velocity."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, sum_by
from dfnagg.errors import InputError, listing
from dfnagg.flow.model.coefficients import Coefficients
from dfnagg.flow.model.forms import mean_tensors
from dfnagg.flow.problem import Fracture, Problem, Variation, Water
from dfnagg.flow.problem.carried import carried, on_cells, properties_of
from dfnagg.flow.problem.values import LARGEST, NETWORK, PERMEABILITY, SMALLEST, PerFracture, Value, check_property
from dfnagg.mesh.given_arrays import cell_properties
from dfnagg.mesh.grid import take
from dfnagg.mesh.mesh import Mesh
from dfnagg.transport.field import Apertures
from dfnagg.transport.stored import Flux
from dfnagg.vem.space import Space

log = logging.getLogger("dfnagg")

Aperture = Value | Sequence[float] | PerFracture | None


def find_apertures(solved: Mesh, flux: Flux, given: Aperture) -> tuple[Apertures, str]:
    """The one that is given, else the solve's, the network's or the cubic law's; and which of those it is."""
    mesh = replace(flux.mesh, cell_data=take(cell_properties(solved), flux.parents), point_data={}, history=())
    if given is not None:
        value = check_property(given, "aperture")
        if isinstance(value, str) and value != NETWORK:
            return _sampler(flux, np.ones(mesh.cells), Coefficients(Problem(aperture=value), mesh)), "given"
        return _sampler(flux, _on_cells(solved, value)[flux.parents], None), "given"

    # The file has one aperture for each cell, but its history has the formulas and the variations.
    problem, widths, origin = solved.history[-1]["problem"], flux.apertures.copy(), "solve"
    shapes, fracture = Coefficients(_shapes_of(problem), mesh), mesh.layout.sheet_fracture[mesh.sheet]
    stated, formulas = shapes.stated[fracture], np.isnan(shapes.uniform)[fracture]
    if (lacking := np.isnan(widths)).any():
        others, origin = _stand_in(solved, np.unique(mesh.fracture[lacking]), not stated[lacking].all())
        widths[lacking] = others[flux.parents[lacking]]
    if varies := np.isfinite(shapes.correlation_lengths).any():
        cubic = stated | (PERMEABILITY not in problem and problem.get("transmissivity") != PERMEABILITY)
        space = Space(mesh, solved.history[-1]["order"])
        widths /= _cell_means(space, shapes, flux, cubic & ~lacking, lacking & (origin == "transmissivity"))
    widths[formulas] = 1.0
    return _sampler(flux, widths, shapes if varies or formulas.any() else None), origin


def _shapes_of(problem: Mapping[str, Any]) -> Problem:
    """From its description: a problem with the same formulas for apertures, or else 1, and the same variations."""

    def laws(table: Mapping[str, Any], conducts: bool) -> dict[str, Any]:
        aperture, variation = table.get("aperture"), table.get("variation")
        is_formula = isinstance(aperture, str) and aperture != NETWORK and not aperture.endswith(" values")
        return {
            "aperture": aperture if is_formula else 1.0 if conducts else None,
            "variation": variation and Variation(**variation),
        }

    tables = problem.get("fractures", {}).items()
    fractures = {key: Fracture(**laws(own, "aperture" in own or "transmissivity" in own)) for key, own in tables}
    return Problem(**laws(problem, True), fractures=fractures)


def _cell_means(space: Space, shapes: Coefficients, flux: Flux, own: Bools, parents: Bools) -> Floats:
    """The part that the variation has in the widths that come from the mean transmissivity of their `own` cell, or of
    the solved mesh's cell that they are in; and 1 for the others."""
    means = mean_tensors(space, shapes)[:, 0, 0] / Water().cubic_factor
    sums, areas = (sum_by(flux.parents, values)[flux.parents] for values in (means * space.areas, space.areas))
    return np.cbrt(np.where(own, means, np.where(parents, sums / areas, 1.0)))


def _on_cells(solved: Mesh, value: Any) -> Floats:
    """A number, a value for each fracture, or the network's."""
    return on_cells(carried("aperture", properties_of(solved)) if value == NETWORK else value, solved)


def _stand_in(solved: Mesh, lacking: Ints, general: bool) -> tuple[Floats, str]:
    """Apertures on the solved mesh's cells, for these fractures whose transmissivity came from none. It is `general`
    if some have no transmissivity of their own."""
    step = solved.history[-1]
    if "aperture" in properties_of(solved):
        log.info("velocities use the apertures in the network's file")
        return _on_cells(solved, NETWORK), "network"
    if general and step.get("transmissivity_from") == "default":
        raise InputError("it was solved with the default transmissivity of 1, which has no aperture: give --aperture")
    if "transmissivity" not in solved.cell_data:
        raise InputError("it has lost its cell array 'transmissivity', and has no aperture: give --aperture")
    log.warning(
        f"the solve had no aperture{'' if general else ' for ' + listing('fracture', lacking)}, so it is derived from "
        "the transmissivity by the cubic law; real fractures often hold more water, so give --aperture if you know it"
    )
    cubic_factor = Water(**step["problem"]["water"]).cubic_factor
    return np.cbrt(solved.cell_data["transmissivity"].ravel() / cubic_factor), "transmissivity"


def _sampler(flux: Flux, widths: Floats, shapes: Coefficients | None) -> Apertures:
    """Each cell's width, times the law "aperture" of any `shapes`."""

    def sample(cells: Ints, make_points: Callable[[], Floats]) -> Floats:
        values, fracture = widths[cells, None], flux.mesh.fracture[cells]
        if shapes is not None:
            values = values * shapes.evaluate("aperture", cells, make_points())[0]
        if len(wrong := np.argwhere(~((values >= SMALLEST) & (values <= LARGEST)))):
            place = ", ".join(f"{value:.7g}" for value in make_points()[tuple(wrong[0])])
            raise InputError(f"the aperture is not a positive number on fracture {fracture[wrong[0, 0]]} at ({place})")
        return values

    return sample
