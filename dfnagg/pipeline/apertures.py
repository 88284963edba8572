"""The aperture that turns a solved mesh's flux into a velocity."""

import logging
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.errors import InputError, listing
from dfnagg.flow.model.coefficients import coordinates
from dfnagg.flow.problem import Water
from dfnagg.flow.problem.carried import carried, on_cells, properties_of
from dfnagg.flow.problem.values import LARGEST, NETWORK, SMALLEST, PerFracture, Value, as_formula, check_property
from dfnagg.mesh.mesh import Mesh
from dfnagg.transport.field import Apertures
from dfnagg.transport.stored import Flux

log = logging.getLogger("dfnagg")

Aperture = Value | Sequence[float] | PerFracture | None


def find_apertures(solved: Mesh, flux: Flux, given: Aperture) -> tuple[Apertures, str]:
    """The one that is given, else the solve's, the network's or the cubic law's; and which of those it is."""
    ids = solved.layout.fracture_ids
    if given is not None:
        value = check_property(given, "aperture")
        if isinstance(value, str) and value != NETWORK:
            return _sampler(flux, np.ones(flux.mesh.cells), {value: ids}), "given"
        return _sampler(flux, _on_cells(solved, value)[flux.parents], {}), "given"

    problem, widths, origin = solved.history[-1]["problem"], flux.apertures.copy(), "solve"
    owns = {int(key): own for key, own in problem.get("fractures", {}).items()}
    laws = {number: own.get("aperture") for number, own in owns.items() if {"aperture", "transmissivity"} & set(own)}
    if (lacking := np.isnan(widths)).any():
        others, origin = _stand_in(solved, np.unique(flux.mesh.fracture[lacking]), list(laws))
        widths[lacking] = others[flux.parents[lacking]]
    # The file has one aperture for each cell, but its history has the formulas.
    owners = {number: law for number, law in laws.items() if _is_formula(law)}
    if _is_formula(problem.get("aperture")):
        owners |= dict.fromkeys(np.setdiff1d(ids, list(laws)).tolist(), problem["aperture"])
    formulas = {law: np.array([number for number in owners if owners[number] == law]) for law in set(owners.values())}
    return _sampler(flux, widths, formulas), origin


def _is_formula(described: Any) -> bool:
    """A history describes values for each fracture as "N values"."""
    return isinstance(described, str) and described != NETWORK and not described.endswith(" values")


def _on_cells(solved: Mesh, value: Any) -> Floats:
    """A number, a value for each fracture, or the network's."""
    return on_cells(carried("aperture", properties_of(solved)) if value == NETWORK else value, solved)


def _stand_in(solved: Mesh, lacking: Ints, with_own_law: list[int]) -> tuple[Floats, str]:
    """Apertures on the solved mesh's cells, for these fractures whose transmissivity came from none."""
    step, general = solved.history[-1], not np.isin(lacking, with_own_law).all()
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


def _sampler(flux: Flux, widths: Floats, formulas: Mapping[str, Ints]) -> Apertures:
    """Each cell's width, except on the fractures whose ids a formula has."""

    def sample(cells: Ints, make_points: Callable[[], Floats]) -> Floats:
        values, fracture = widths[cells, None], flux.mesh.fracture[cells]
        if formulas:
            points = make_points()
            values = np.repeat(values, points.shape[1], axis=1)
            for text, ids in formulas.items():
                rows = np.isin(fracture, ids)
                values[rows] = as_formula(text).evaluate(coordinates(points[rows]))
        if len(wrong := np.argwhere(~((values >= SMALLEST) & (values <= LARGEST)))):
            place = ", ".join(f"{value:.7g}" for value in make_points()[tuple(wrong[0])])
            raise InputError(f"the aperture is not a positive number on fracture {fracture[wrong[0, 0]]} at ({place})")
        return values

    return sample
