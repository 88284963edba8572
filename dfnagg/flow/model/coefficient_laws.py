"""The coefficients of the flow equation as formulas, derived from what a problem states.

A *law* is a named coefficient, with a formula for each of its components. The axes of a sheet's plane are u and v.

    "transmissivity"    T, as (uu, uv, vv). An aperture b gives T = b^3 rho g / (12 mu), by the cubic law. A tensor A
                        in x, y and z is projected onto the plane, so that uv = u . A v. Any random variation
                        multiplies it.
    "aperture"          The formula for b, or 1 if there is none, times any random variation.
    "storativity"       S.
    "exact"             The exact head h, or 0.
    "gradient"          Its derivatives along u and v.
    "source"            f. Unless it is given, it is S dh/dt - div(T grad h) for the exact head.
    "initial"           The head at t = 0. Unless it is given, it is the exact head.

Besides x, y, z and t, the formulas have variables that are constant on a cell: the components ux, uy, ..., vz of its
sheet's axes, its T and S where these are plain numbers, the key of its random field, and its properties. So fractures
that differ only in such numbers share their formulas.
"""

from collections.abc import Mapping
from typing import NamedTuple

from dfnagg.flow.problem import Variation
from dfnagg.flow.problem.values import Tensor, Value, as_formula
from dfnagg.formulas.formula import ONE, ZERO, Formula

Laws = Mapping[str, tuple[Formula, ...]]

#: The axes of a sheet, as a variable for each of their components along x, y and z.
_U = {name: Formula(f"u{name}") for name in "xyz"}
_V = {name: Formula(f"v{name}") for name in "xyz"}


class LawInputs(NamedTuple):
    """What a problem states for some fractures, less the values that are one number on each cell."""

    #: Whether `conduction` is a "transmissivity" or an "aperture".
    kind: str
    #: A formula or a tensor. With None, the transmissivity is the variable T, whichever the `kind`.
    conduction: str | Tensor | None
    #: A formula. With None, the storativity is the variable S.
    storativity: str | None
    source: Value | None
    exact: Value | None
    initial: Value | None
    variation: Variation | None


def derive_laws(inputs: LawInputs, cubic_factor: float) -> Laws:
    """All the laws, by name. The `cubic_factor` is rho g / (12 mu)."""
    transmissivity = _transmissivity(inputs, cubic_factor)
    storativity = Formula("S") if inputs.storativity is None else as_formula(inputs.storativity)
    head = ZERO if inputs.exact is None else as_formula(inputs.exact)
    gradient = (head.derivative(_U), head.derivative(_V))
    if inputs.source is None:
        source = storativity * head.derivative({"t": ONE}) - _divergence(transmissivity, gradient)
    else:
        source = as_formula(inputs.source)
    return {
        "transmissivity": transmissivity,
        "aperture": (_aperture(inputs),),
        "storativity": (storativity,),
        "source": (source,),
        "exact": (head,),
        "gradient": gradient,
        "initial": (head if inputs.initial is None else as_formula(inputs.initial),),
    }


def _random_factor(inputs: LawInputs, quantity: str) -> Formula:
    return ONE if inputs.variation is None else inputs.variation.factor(quantity)


def _transmissivity(inputs: LawInputs, cubic_factor: float) -> tuple[Formula, Formula, Formula]:
    conduction = inputs.conduction
    factor = _random_factor(inputs, "transmissivity")
    if conduction is None:
        scalar = Formula("T")
    elif not isinstance(conduction, str):
        uu = _component(_U, conduction, _U) * factor
        uv = _component(_U, conduction, _V) * factor
        vv = _component(_V, conduction, _V) * factor
        return uu, uv, vv
    elif inputs.kind == "aperture":
        scalar = as_formula(conduction) ** 3 * cubic_factor
    else:
        scalar = as_formula(conduction)
    diagonal = scalar * factor
    return diagonal, ZERO, diagonal


def _aperture(inputs: LawInputs) -> Formula:
    factor = _random_factor(inputs, "aperture")
    if inputs.kind == "aperture" and isinstance(inputs.conduction, str):
        return as_formula(inputs.conduction) * factor
    return factor


def _component(left: Mapping[str, Formula], tensor: Tensor, right: Mapping[str, Formula]) -> Formula:
    """The product left . tensor . right of two vectors and a 3 by 3 tensor."""
    total = ZERO
    for left_part, row in zip(left.values(), tensor, strict=True):
        for entry, right_part in zip(row, right.values(), strict=True):
            total = total + left_part * as_formula(entry) * right_part
    return total


def _divergence(transmissivity: tuple[Formula, Formula, Formula], gradient: tuple[Formula, Formula]) -> Formula:
    """The term div(T grad h), in the sheet's plane."""
    uu, uv, vv = transmissivity
    along_u, along_v = gradient
    return (uu * along_u + uv * along_v).derivative(_U) + (uv * along_u + vv * along_v).derivative(_V)
