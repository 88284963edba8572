"""The properties that a network's file carried, and when they stand in for the problem's."""

import logging
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.errors import InputError
from dfnagg.flow.problem.values import NETWORK, PERMEABILITY, PerFracture, Tensor, Value

log = logging.getLogger("dfnagg")


class Conductance(NamedTuple):
    #: "transmissivity" or "aperture", and its value.
    kind: str
    value: Value | Tensor | PerFracture
    #: For the report: "problem", "default", or which of the network's properties it is.
    origin: str


def carried(name: str, properties: Mapping[str, Floats]) -> PerFracture:
    if name not in properties:
        raise InputError(f"the network's file carried no {name}")
    return PerFracture(properties[name], name=f"the network's {name}")


def choose_conductance(
    transmissivity: Value | Tensor | PerFracture | None,
    aperture: Value | PerFracture | None,
    properties: Mapping[str, Floats],
    cubic_factor: float,
) -> Conductance:
    """The value that is given, else the network's transmissivity, else its aperture, else T = 1."""
    if transmissivity == PERMEABILITY:
        permeability, width = (np.asarray(carried(name, properties).values) for name in (PERMEABILITY, "aperture"))
        name = "the network's permeability and aperture"
        return Conductance(
            "transmissivity", PerFracture(12 * cubic_factor * permeability * width.clip(0), name=name), name
        )
    given = {"transmissivity": transmissivity, "aperture": aperture}
    for kind, value in (*given.items(), *((kind, NETWORK) for kind in given if kind in properties)):
        if value == NETWORK:
            return Conductance(kind, carried(kind, properties), f"the network's {kind}")
        if value is not None:
            return Conductance(kind, value, "problem")
    return Conductance("transmissivity", 1.0, "default")


def warn_of_unused_permeability(properties: Mapping[str, Floats]) -> None:
    """For a problem that gives no property. Files do not say whether a permeability is in m^2 or in millidarcies, so it
    is used only on request."""
    if PERMEABILITY not in properties or "transmissivity" in properties:
        return
    if "aperture" not in properties:
        log.warning(
            "the network's permeability is not used, as it has no aperture to make a transmissivity with: "
            "T is 1 unless you give --transmissivity"
        )
    elif not np.allclose(properties[PERMEABILITY], properties["aperture"] ** 2 / 12, rtol=0.01, atol=0):
        log.warning(
            "the network's permeability is not used, and is not the cubic law's b^2/12: transmissivity comes from its "
            "aperture alone. If it is in m^2, `--transmissivity permeability` takes T = k b rho g / mu instead; "
            "`--aperture network` keeps the cubic law"
        )
