"""Names of columns and arrays as people spell them, and the units that they state. Everything becomes SI."""

import logging
import math
import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Floats
from dfnagg.errors import InputError
from dfnagg.io.text.lines import excerpt
from dfnagg.mesh.grid import Arrays

log = logging.getLogger("dfnagg")

_LENGTHS = {"m": 1.0, "km": 1e3, "dm": 0.1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "ft": 0.3048, "in": 0.0254}
_AREAS = {f"{unit}2": factor**2 for unit, factor in _LENGTHS.items()}
_VOLUMES = {"m3": 1.0, "l": 1e-3, "ft3": _LENGTHS["ft"] ** 3}
_TIMES = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "yr": 365.25 * 86400}
_DARCY = 9.869233e-13


def _per_time(units: dict[str, float]) -> dict[str, float]:
    return {f"{unit}/{time}": factor / seconds for unit, factor in units.items() for time, seconds in _TIMES.items()}


#: For each quantity, the factor from each unit to SI. The first unit is assumed where none is stated.
UNITS = {
    "length": _LENGTHS,
    "area": _AREAS,
    "angle": {"deg": math.pi / 180, "rad": 1.0, "gon": math.pi / 200},
    "number": {"1": 1.0},
    "aperture": _LENGTHS,
    "transmissivity": _per_time(_AREAS),
    "permeability": {**_AREAS, "d": _DARCY, "md": 1e-3 * _DARCY},
    "storativity": {"1": 1.0},
    "rate": _per_time(_VOLUMES),
}
#: The substitutions that turn a unit in lower case into its spelling in `UNITS`. Their order matters.
_UNIT_SPELLINGS = {
    # Signs
    r"[\s^*.]": "",
    "\u00b2": "2",
    "\u00b3": "3",
    "[\u00b5\u03bc]": "u",
    "(per|_|/)+": "/",
    r"(?<=[23])([a-z]+)(-1|\u207b\u00b9)": r"/\1",
    # Lengths and volumes
    "met(er|re)s?": "m",
    "microns?": "um",
    "micro": "u",
    "milli": "m",
    "centi": "c",
    "kilo": "k",
    "f(ee|oo)t": "ft",
    "inch(es)?": "in",
    "^m/?a[m]?sl$": "m",  # metres above (mean) sea level
    "lit(er|re)s?": "l",
    # Times, and the darcy
    "sec(ond)?s?": "s",
    "days?|darc(ys?|ies)": "d",
    "hours?|(?<!r)hr": "h",
    "years?": "yr",
    # Angles, where "rhr" is the right-hand rule
    "degrees?|degs|[\u00b0\u00ba]|(deg,?)?rhr": "deg",
    "radians?": "rad",
    # No unit
    "^(-+|none|unitless|dimensionless)$": "",
}
_UNIT_IN_BRACKETS = re.compile(r"\s*[\[(](?P<unit>[^\])]*)[\])]|(?P<degree_sign>[\u00b0\u00ba])$")
#: What may stand between a name and a unit at its end, as in aperture_mm.
_GAP_BEFORE_UNIT = re.compile(r"(?<=[^\W_])[_ ,/]+(?=\D)")
_LONGEST_NAME = 100

#: The spellings of each hydraulic property, as patterns for `Heading.key`.
_PROPERTY_SPELLINGS = {
    "transmissivity": r"(fracture|hydraulic)?transmis+i[vb]i(li)?t(y|ies)",
    "aperture": r"(fracture)?(hydraulic|hyd)?aper(tures?)?|aperturehydraulic",
    "permeability": r"(fracture)?perm(eabilit?y|eabilities)?",
    "storativity": r"(fracture)?(storativity|storagecoefficient)",
}
#: Abbreviations that stand for a property only when its unit follows.
_PROPERTY_SYMBOLS = {"t": "transmissivity", "trans": "transmissivity", "k": "permeability"}
#: Names that the user may have meant as a hydraulic property.
_LOOKS_HYDRAULIC = re.compile(r"(log|log10|ln)?[tkb]|trans|.*(apert|transmis|perm|conductiv|opening).*")


class Heading(NamedTuple):
    """The name of a column or an array, and the unit that it states."""

    text: str  # as it was written
    key: str  # the letters and digits of the name without its unit, in lower case
    unit: str  # as `unit_of` spells it; empty if none is stated

    @classmethod
    def of(cls, text: str) -> "Heading":
        """The heading with this text.

        >>> Heading.of("Dip Direction [Degrees]")[1:], Heading.of("T_m2_per_day")[1:]
        (('dipdirection', 'deg'), ('t', 'm2/d'))
        """
        name, unit = _name_and_unit(text[:_LONGEST_NAME])
        return cls(text, re.sub(r"[\W_]", "", name.lower()), unit)

    def factor(self, quantity: str) -> float:
        """The factor that converts a value under this heading to SI. `quantity` is a key of `UNITS`."""
        factors = UNITS[quantity]
        if not self.unit:
            return next(iter(factors.values()))
        if self.unit not in factors:
            known = ", ".join(list(factors)[:8])
            raise InputError(f"the unit of {excerpt(self.text)} is unknown; convert it to one of {known}")
        return factors[self.unit]

    @property
    def hydraulic(self) -> str | None:
        """The hydraulic property that the heading names, if any."""
        abbreviated = _PROPERTY_SYMBOLS.get(self.key)
        if abbreviated and self.unit in UNITS[abbreviated]:
            return abbreviated
        for kind, spellings in _PROPERTY_SPELLINGS.items():
            if re.fullmatch(spellings, self.key):
                return kind
        return None


def _name_and_unit(text: str) -> tuple[str, str]:
    """Anything in brackets is taken for a unit, but the end of a name only if it is a known one."""
    if stated := _UNIT_IN_BRACKETS.search(text):
        name = text[: stated.start()] + text[stated.end() :]
        return name, unit_of(stated["unit"] or stated["degree_sign"] or "")
    for gap in _GAP_BEFORE_UNIT.finditer(text):
        unit = unit_of(text[gap.end() :])
        if is_known_unit(unit):
            return text[: gap.start()], unit
    return text, ""


def unit_of(text: str) -> str:
    """A unit in the spelling that `UNITS` uses.

    >>> unit_of("m^2 per day"), unit_of("Millimetres"), unit_of("-")
    ('m2/d', 'mm', '')
    """
    text = text.lower()
    for spelling, plain in _UNIT_SPELLINGS.items():
        text = re.sub(spelling, plain, text)
    return text


def is_known_unit(unit: str) -> bool:
    """Whether a result of `unit_of` is a unit of any quantity."""
    return any(unit in factors for factors in UNITS.values())


def with_hydraulic_names(arrays: Arrays, name: str | None) -> dict[str, NDArray[Any]]:
    """The arrays, with any that holds a hydraulic property under the property's own name and in SI units.

    Given the `name` of their file, this warns of an array that only looks like such a property.
    """
    renamed: dict[str, NDArray[Any]] = {}
    for title, values in arrays.items():
        heading = Heading.of(title)
        kind = heading.hydraulic
        if kind is None:
            printable_title = "".join(letter if letter.isprintable() else "_" for letter in title)
            renamed[printable_title] = values
        elif kind in renamed:
            raise InputError(f"{excerpt(title)} is a second {kind}; rename or remove the one that is not meant")
        else:
            renamed[kind] = _scalars_in_si(values, heading, kind)
    if name and renamed.keys().isdisjoint(("transmissivity", "aperture")):
        _warn_of_lookalike(list(renamed), name)
    return renamed


def _scalars_in_si(values: NDArray[Any], heading: Heading, kind: str) -> Floats:
    """One number for each row. An array of several components will do if they are equal."""
    components = values.reshape(len(values), -1).astype(np.float64)
    count = components.shape[1]
    if count > 1 and (components != components[:, :1]).any():
        raise InputError(f"{excerpt(heading.text)} has {count} components, and must be one number everywhere")
    with np.errstate(over="ignore"):
        return components[:, 0] * heading.factor(kind)


def _warn_of_lookalike(titles: list[str], name: str) -> None:
    for title in titles:
        if title not in _PROPERTY_SPELLINGS and _LOOKS_HYDRAULIC.fullmatch(Heading.of(title).key):
            advice = "if it should, name it transmissivity, aperture or permeability"
            log.warning("%s: %s is kept, but plays no part in the flow; %s", name, excerpt(title), advice)
            return
