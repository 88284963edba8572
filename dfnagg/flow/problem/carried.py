"""The *carried* properties: those that came with a network's or a mesh's file, such as an aperture for each fracture.

They stand in where the problem gives no value, and they are variables in its formulas. A transmissivity T follows from
an aperture b, the water's density rho and viscosity mu, and gravity g by one of

    T = b^3 rho g / (12 mu)     the cubic law, which is the default;
    T = k b rho g / mu          with a permeability k, only on request.
"""

import logging
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.errors import InputError
from dfnagg.flow.problem.values import NETWORK, PERMEABILITY, PerFracture, Tensor, Value, as_tuple
from dfnagg.formulas.parsing import parse_formula
from dfnagg.mesh.given_arrays import cell_properties
from dfnagg.mesh.mesh import Mesh
from dfnagg.network.attributes import SIZES, measure_fractures, titles_by_name

log = logging.getLogger("dfnagg")

#: The properties that formulas may use of every fracture. One that was carried under the same name overrides it.
BUILT_IN = (*SIZES, "dip", "id")
#: A text that fails as a formula, and looks like this, may be the name of a file that does not exist.
_LIKE_FILE_NAME = r"[^\W\d][\w/-]+"


class PerCell(NamedTuple):
    """One value for each cell of a mesh."""

    values: Floats
    #: The position in the network of each cell's fracture.
    fracture: Ints


#: The carried properties by name. A plain array has a value for each fracture.
Properties = Mapping[str, Floats | PerCell]
#: A property that is given by numbers, and not by a formula.
NumericProperty = float | PerFracture | PerCell


class TransmissivityLaw(NamedTuple):
    """What gives the transmissivity of the fractures that have none of their own."""

    #: Whether the value is a "transmissivity" or an "aperture".
    kind: str
    value: Value | Tensor | PerFracture | PerCell
    #: Where it came from, for the report: "problem", "default", or which of the network's properties.
    origin: str
    #: If given, it takes the place of the cubic law's b^2 / 12.
    permeability: NumericProperty | None = None

    def without_permeability(self, ids: Ints, cubic_factor: float) -> "TransmissivityLaw":
        """The same law, with any permeability and its aperture multiplied out into a transmissivity."""
        if self.permeability is None:
            return self
        if not isinstance(self.value, NumericProperty):
            raise InputError("with a permeability, the aperture must be a number or a file, and not a formula")
        (permeability, aperture), fracture_of_cell = _aligned(ids, self.permeability, self.value)
        values = 12 * cubic_factor * permeability * aperture.clip(0)
        if fracture_of_cell is None:
            return TransmissivityLaw("transmissivity", PerFracture(values, name="k b rho g / mu"), self.origin)
        return TransmissivityLaw("transmissivity", PerCell(values, fracture_of_cell), self.origin)


def _aligned(ids: Ints, *given: NumericProperty) -> tuple[list[Floats], Ints | None]:
    """Some properties as arrays of one length, and the fracture of each cell if those arrays are by cell.

    The arrays are by cell if any of the properties is, and otherwise by fracture.
    """
    fracture_of_cell = next((value.fracture for value in given if isinstance(value, PerCell)), None)

    def as_array(value: NumericProperty) -> Floats:
        if isinstance(value, PerCell):
            return value.values
        by_fracture = value.on(ids) if isinstance(value, PerFracture) else np.full(len(ids), value)
        return by_fracture if fracture_of_cell is None else by_fracture[fracture_of_cell]

    return [as_array(value) for value in given], fracture_of_cell


def _fracture_of_cells(mesh: Mesh) -> Ints:
    return mesh.layout.sheet_fracture[mesh.sheet]


def on_cells(value: NumericProperty, mesh: Mesh) -> Floats:
    """A property's value on each cell of a mesh."""
    (values,), _ = _aligned(mesh.layout.fracture_ids, value)
    return values if isinstance(value, PerCell) else values[_fracture_of_cells(mesh)]


def properties_of(mesh: Mesh) -> Properties:
    """The properties that a mesh carries. An array on its cells or points overrides the fractures' of that name."""
    fracture_of_cell = _fracture_of_cells(mesh)
    by_cell = {name: PerCell(values, fracture_of_cell) for name, values in cell_properties(mesh).items()}
    return {**mesh.layout.properties, **by_cell}


def carried(name: str, properties: Properties) -> PerFracture | PerCell:
    """One carried property, which must exist."""
    if name not in properties:
        raise InputError(f"the network's file carried no {name}")
    values = properties[name]
    return values if isinstance(values, PerCell) else PerFracture(values, name=f"the network's {name}")


def check_names(value: object, properties: Properties) -> None:
    """Refuse a formula, or a tensor of them, that uses a property which the network lacks."""
    known = tuple(dict.fromkeys([*BUILT_IN, *titles_by_name(properties)]))
    texts = [entry for row in as_tuple(value) for entry in as_tuple(row) if isinstance(entry, str)]
    for text in texts:
        try:
            parse_formula(text, known)
        except InputError as error:
            hint = " (nor is there a file of that name)" if re.fullmatch(_LIKE_FILE_NAME, text) else ""
            raise InputError(f"{error}{hint}") from None


def variable_values(name: str, mesh: Mesh, properties: Properties) -> Floats | PerCell:
    """The values of a property that a formula names: one for each sheet, or else for each cell."""
    layout = mesh.layout
    title = titles_by_name(properties).get(name)
    if title is not None:
        values = properties[title]
        return values if isinstance(values, PerCell) else values[layout.sheet_fracture]
    if name == "id":
        return layout.sheet_ids.astype(np.float64)
    if name == "dip":
        east, north, up = np.cross(layout.axes[:, 0], layout.axes[:, 1]).T
        return np.asarray(np.degrees(np.arctan2(np.hypot(east, north), np.abs(up))))
    log.warning(f"the mesh carries no {name}, so that of each fracture is measured on its cells, after any clipping")
    corners = mesh.points[mesh.connectivity]
    sizes = measure_fractures(corners, mesh.offsets, _fracture_of_cells(mesh), len(layout.fracture_ids))
    return sizes[name][layout.sheet_fracture]


def law_with_permeability(
    permeability: Value | PerFracture, aperture: Value | PerFracture | None, properties: Properties
) -> TransmissivityLaw:
    """The law T = k b rho g / mu.

    An aperture that is not given is the network's. A permeability that is only a keyword is the one in the aperture's
    file, else the network's.
    """
    is_aperture_carried = aperture is None or aperture == NETWORK
    width = carried("aperture", properties) if aperture is None or is_aperture_carried else aperture
    given = _permeability_beside(aperture) if isinstance(permeability, str) else permeability
    if given is not None:
        return TransmissivityLaw("aperture", width, "problem", given)
    origin = "the network's permeability and aperture" if is_aperture_carried else "the network's permeability"
    return TransmissivityLaw("aperture", width, origin, carried(PERMEABILITY, properties))


def law_without_permeability(
    transmissivity: Value | Tensor | PerFracture | None, aperture: Value | PerFracture | None, properties: Properties
) -> TransmissivityLaw:
    """The law from the value that is given, else the network's transmissivity, else its aperture, else T = 1."""

    def from_network(kind: str) -> TransmissivityLaw:
        return TransmissivityLaw(kind, carried(kind, properties), f"the network's {kind}")

    for kind, value in (("transmissivity", transmissivity), ("aperture", aperture)):
        if value is not None:
            return from_network(kind) if value == NETWORK else TransmissivityLaw(kind, value, "problem")
    for kind in ("transmissivity", "aperture"):
        if kind in properties:
            return from_network(kind)
    return TransmissivityLaw("transmissivity", 1.0, "default")


def _permeability_beside(aperture: Value | PerFracture | None) -> PerFracture | None:
    """The permeabilities in the file that the apertures came from, if there are any."""
    return aperture.permeability if isinstance(aperture, PerFracture) else None


def warn_of_unused_permeability(aperture: Value | PerFracture | None, properties: Properties, ids: Ints) -> None:
    """Warn if a problem that gives at most an aperture leaves unused a permeability that would change its result.

    Files often do not say whether a permeability is in m^2 or in millidarcies, so it is used only on request.
    """
    beside = _permeability_beside(aperture)
    if isinstance(aperture, PerFracture) and beside is not None and not _follows_cubic_law(beside, aperture, ids):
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
    elif not _follows_cubic_law(carried(PERMEABILITY, properties), carried("aperture", properties), ids):
        log.warning(
            "the network's permeability is not used, and is not the cubic law's b^2/12: transmissivity comes from its "
            "aperture alone. If it is in m^2, `--transmissivity permeability` takes T = k b rho g / mu instead; "
            "`--aperture network` keeps the cubic law"
        )


def _follows_cubic_law(permeability: NumericProperty, aperture: NumericProperty, ids: Ints) -> bool:
    """Whether k = b^2 / 12 everywhere, to within 1%."""
    try:
        (k, b), _ = _aligned(ids, permeability, aperture)
    except InputError:
        return False
    return bool(np.allclose(k, b**2 / 12, rtol=0.01, atol=0))
