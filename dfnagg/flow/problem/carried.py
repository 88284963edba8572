"""The properties that a network's or a mesh's file carried: in place of the problem's, and in its formulas."""

import logging
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.errors import InputError
from dfnagg.flow.problem.values import NETWORK, PERMEABILITY, PerFracture, Tensor, Value, listed
from dfnagg.formulas.parsing import parse_formula
from dfnagg.mesh.given_arrays import cell_properties
from dfnagg.mesh.mesh import Mesh
from dfnagg.network.attributes import SIZES, measure_fractures, titles_by_name

log = logging.getLogger("dfnagg")

#: What formulas may use of every fracture. A property that was carried under one of these names goes first.
BUILT_IN = (*SIZES, "dip", "id")


class PerCell(NamedTuple):
    """One value for each cell of a mesh, and the position of each cell's fracture."""

    values: Floats
    fracture: Ints


Properties = Mapping[str, Floats | PerCell]
Numbers = float | PerFracture | PerCell


class Conductance(NamedTuple):
    #: "transmissivity" or "aperture", and its value.
    kind: str
    value: Value | Tensor | PerFracture | PerCell
    #: For the report: "problem", "default", or which of the network's properties it is.
    origin: str
    #: If given, it takes the place of the cubic law's b^2 / 12.
    permeability: Numbers | None = None

    def without_permeability(self, ids: Ints, cubic_factor: float) -> "Conductance":
        """With any permeability k across the aperture b as the transmissivity k b rho g / mu."""
        if self.permeability is None:
            return self
        if not isinstance(self.value, Numbers):
            raise InputError("with a permeability, the aperture must be a number or a file, and not a formula")
        (k, b), fracture = _aligned(ids, self.permeability, self.value)
        values = 12 * cubic_factor * k * b.clip(0)
        value = PerFracture(values, name="k b rho g / mu") if fracture is None else PerCell(values, fracture)
        return Conductance("transmissivity", value, self.origin)


def _aligned(ids: Ints, *given: Numbers) -> tuple[list[Floats], Ints | None]:
    """Each for every fracture; or, if any is given by cell, for every cell, with the fracture of each."""
    fracture = next((each.fracture for each in given if isinstance(each, PerCell)), None)
    rows = slice(None) if fracture is None else fracture

    def spread(each: Numbers) -> Floats:
        if isinstance(each, PerCell):
            return each.values
        return (each.on(ids) if isinstance(each, PerFracture) else np.full(len(ids), each))[rows]

    return [spread(each) for each in given], fracture


def on_cells(value: Numbers, mesh: Mesh) -> Floats:
    (values,), by_cell = _aligned(mesh.layout.fracture_ids, value)
    return values[mesh.layout.sheet_fracture[mesh.sheet]] if by_cell is None else values


def properties_of(mesh: Mesh) -> Properties:
    """An array on the cells or points takes the place of the fractures' property of that name."""
    fracture = mesh.layout.sheet_fracture[mesh.sheet]
    return {**mesh.layout.properties, **{name: PerCell(own, fracture) for name, own in cell_properties(mesh).items()}}


def carried(name: str, properties: Properties) -> PerFracture | PerCell:
    if name not in properties:
        raise InputError(f"the network's file carried no {name}")
    values = properties[name]
    return values if isinstance(values, PerCell) else PerFracture(values, name=f"the network's {name}")


def check_names(value: object, properties: Properties) -> None:
    """Refuse a formula, or a tensor of them, that uses a property which the network lacks."""
    known = tuple(dict.fromkeys([*BUILT_IN, *titles_by_name(properties)]))
    for text in (entry for row in listed(value) for entry in listed(row) if isinstance(entry, str)):
        try:
            parse_formula(text, known)
        except InputError as error:
            or_file = " (nor is there a file of that name)" * bool(re.fullmatch(r"[^\W\d][\w/-]+", text))
            raise InputError(f"{error}{or_file}") from None


def variable_values(name: str, mesh: Mesh, properties: Properties) -> Floats | PerCell:
    """What a name in a formula stands for, on each sheet or each cell."""
    layout = mesh.layout
    if (title := titles_by_name(properties).get(name)) is not None:
        values = properties[title]
        return values if isinstance(values, PerCell) else values[layout.sheet_fracture]
    if name == "id":
        return layout.sheet_ids.astype(np.float64)
    if name == "dip":
        east, north, up = np.cross(layout.axes[:, 0], layout.axes[:, 1]).T
        return np.asarray(np.degrees(np.arctan2(np.hypot(east, north), np.abs(up))))
    log.warning(f"the mesh carries no {name}, so that of each fracture is measured on its cells, after any clipping")
    fracture, count = layout.sheet_fracture[mesh.sheet], len(layout.fracture_ids)
    return measure_fractures(mesh.points[mesh.connectivity], mesh.offsets, fracture, count)[name][layout.sheet_fracture]


def through_permeability(
    permeability: Value | PerFracture, aperture: Value | PerFracture | None, properties: Properties
) -> Conductance:
    """Where either is not given: the permeability in the aperture's file, else those that the network carried."""
    beside = aperture.permeability if isinstance(aperture, PerFracture) else None
    width = carried("aperture", properties) if aperture is None or aperture == NETWORK else aperture
    given = beside if isinstance(permeability, str) else permeability
    if given is not None:
        return Conductance("aperture", width, "problem", given)
    origin = "the network's permeability" + " and aperture" * (width is not aperture)
    return Conductance("aperture", width, origin, carried(PERMEABILITY, properties))


def choose_conductance(
    transmissivity: Value | Tensor | PerFracture | None, aperture: Value | PerFracture | None, properties: Properties
) -> Conductance:
    """The value that is given, else the network's transmissivity, else its aperture, else T = 1."""
    given = {"transmissivity": transmissivity, "aperture": aperture}
    for kind, value in (*given.items(), *((kind, NETWORK) for kind in given if kind in properties)):
        if value == NETWORK:
            return Conductance(kind, carried(kind, properties), f"the network's {kind}")
        if value is not None:
            return Conductance(kind, value, "problem")
    return Conductance("transmissivity", 1.0, "default")


def warn_of_unused_permeability(aperture: Value | PerFracture | None, properties: Properties, ids: Ints) -> None:
    """For a problem that gives at most an aperture. Files often do not say whether a permeability is in m^2 or in
    millidarcies, so it is used only on request."""
    beside = aperture.permeability if isinstance(aperture, PerFracture) else None
    if isinstance(aperture, PerFracture) and beside and not _follow_cubic_law(beside, aperture, ids):
        log.warning(
            f"the permeability in {beside.name} is not used, and is not the cubic law's b^2/12: transmissivity "
            f"comes from the aperture alone. `--permeability {beside.name}` takes T = k b rho g / mu instead"
        )
    if aperture is not None or PERMEABILITY not in properties or "transmissivity" in properties:
        return
    if "aperture" not in properties:
        log.warning(
            "the network's permeability is not used, as it has no aperture to make a transmissivity with: "
            "T is 1 unless you give --transmissivity, or `--permeability network` with --aperture"
        )
    elif not _follow_cubic_law(carried(PERMEABILITY, properties), carried("aperture", properties), ids):
        log.warning(
            "the network's permeability is not used, and is not the cubic law's b^2/12: transmissivity comes from its "
            "aperture alone. If it is in m^2, `--transmissivity permeability` takes T = k b rho g / mu instead; "
            "`--aperture network` keeps the cubic law"
        )


def _follow_cubic_law(permeability: Numbers, aperture: Numbers, ids: Ints) -> bool:
    try:
        (k, b), _ = _aligned(ids, permeability, aperture)
    except InputError:
        return False
    return bool(np.allclose(k, b**2 / 12, rtol=0.01, atol=0))
