"""Names of columns and arrays as people spell them, and the units that they state. Everything becomes SI."""

import logging
import math
import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dfnagg.errors import InputError
from dfnagg.io.text.lines import excerpt
from dfnagg.mesh.grid import Arrays

log = logging.getLogger("dfnagg")

_LENGTHS = {"m": 1.0, "km": 1e3, "dm": 0.1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "ft": 0.3048, "in": 0.0254}
_AREAS = {f"{unit}2": factor**2 for unit, factor in _LENGTHS.items()}
_TIMES = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "yr": 365.25 * 86400}
_DARCY = 9.869233e-13
#: For each quantity, the factor of each unit. That of the first also holds where no unit is stated.
UNITS = {
    "length": _LENGTHS,
    "area": _AREAS,
    "angle": {"deg": math.pi / 180, "rad": 1.0, "gon": math.pi / 200},
    "number": {"1": 1.0},
    "aperture": _LENGTHS,
    "transmissivity": {f"{a}/{t}": area / time for a, area in _AREAS.items() for t, time in _TIMES.items()},
    "permeability": {**_AREAS, "d": _DARCY, "md": 1e-3 * _DARCY},
    "storativity": {"1": 1.0},
}
_SPELLINGS = {
    r"[\s^*.]": "", "\u00b2": "2", "[\u00b5\u03bc]": "u", "(per|_|/)+": "/", r"(?<=2)([a-z]+)(-1|\u207b\u00b9)": r"/\1",
    "met(er|re)s?": "m", "microns?": "um", "micro": "u", "milli": "m", "centi": "c", "kilo": "k", "f(ee|oo)t": "ft",
    "inch(es)?": "in", "^m/?a[m]?sl$": "m", "sec(ond)?s?": "s", "days?|darc(ys?|ies)": "d", "hours?|(?<!r)hr": "h",
    "years?": "yr", "degrees?|degs|[\u00b0\u00ba]|(deg,?)?rhr": "deg", "radians?": "rad",
    "^(-+|none|unitless|dimensionless)$": "",
}  # fmt: skip
_PROPERTIES = {
    "transmissivity": r"(fracture|hydraulic)?transmis+i[vb]i(li)?t(y|ies)",
    "aperture": r"(fracture)?(hydraulic|hyd)?aper(tures?)?|aperturehydraulic",
    "permeability": r"(fracture)?perm(eabilit?y|eabilities)?",
    "storativity": r"(fracture)?(storativity|storagecoefficient)",
}
#: Letters that stand for a property when its unit follows, and the names that hint at one.
_SYMBOLS = {"t": "transmissivity", "trans": "transmissivity", "k": "permeability"}
_HINT = re.compile(r"(log|log10|ln)?[tkb]|trans|.*(apert|transmis|perm|conductiv|opening).*")


class Heading(NamedTuple):
    """A name as it was written; its letters and digits in lower case; and its unit, if it states one."""

    text: str
    key: str
    unit: str

    @classmethod
    def of(cls, text: str) -> "Heading":
        """
        >>> Heading.of("Dip Direction [Degrees]")[1:], Heading.of("T_m2_per_day")[1:]
        (('dipdirection', 'deg'), ('t', 'm2/d'))
        """
        name, unit = text[:100], ""
        if stated := re.search(r"\s*[\[(]([^\])]*)[\])]|([\u00b0\u00ba])$", name):
            name, unit = name[: stated.start()] + name[stated.end() :], unit_of(stated[1] or stated[2] or "")
        else:
            for gap in re.finditer(r"(?<=[^\W_])[_ ,/]+(?=\D)", name):
                if any(unit_of(name[gap.end() :]) in units for units in UNITS.values()):
                    name, unit = name[: gap.start()], unit_of(name[gap.end() :])
                    break
        return cls(text, re.sub(r"[\W_]", "", name.lower()), unit)

    def factor(self, quantity: str) -> float:
        """What makes SI of a value under this heading."""
        units = UNITS[quantity]
        if self.unit and self.unit not in units:
            known = ", ".join(list(units)[:8])
            raise InputError(f"the unit of {excerpt(self.text)} is unknown; convert it to one of {known}")
        return units[self.unit] if self.unit else next(iter(units.values()))

    @property
    def hydraulic(self) -> str | None:
        """The property that the heading names."""
        if self.key in _SYMBOLS and self.unit in UNITS[_SYMBOLS[self.key]]:
            return _SYMBOLS[self.key]
        return next((kind for kind, names in _PROPERTIES.items() if re.fullmatch(names, self.key)), None)


def unit_of(text: str) -> str:
    text = text.lower()
    for spelling, plain in _SPELLINGS.items():
        text = re.sub(spelling, plain, text)
    return text


def with_hydraulic_names(arrays: Arrays, name: str | None) -> dict[str, NDArray[Any]]:
    """The arrays, with those that hold a hydraulic property under its name and in SI units.

    With the `name` of their file, there is a warning if one only looks like such a property.
    """
    found: dict[str, NDArray[Any]] = {}
    for title, values in arrays.items():
        heading = Heading.of(title)
        kind = heading.hydraulic
        if kind is None:
            found["".join(letter if letter.isprintable() else "_" for letter in title)] = values
            continue
        if kind in found:
            raise InputError(f"{excerpt(title)} is a second {kind}; rename or remove the one that is not meant")
        table = values.reshape(len(values), -1).astype(np.float64)
        if table.shape[1] > 1 and (table != table[:, :1]).any():
            raise InputError(f"{excerpt(title)} has {table.shape[1]} components, and must be one number everywhere")
        with np.errstate(over="ignore"):
            found[kind] = table[:, 0] * heading.factor(kind)
    hints = [title for title in found if title not in _PROPERTIES and _HINT.fullmatch(Heading.of(title).key)]
    if name and hints and found.keys().isdisjoint(("transmissivity", "aperture")):
        log.warning(
            "%s: %s is kept, but plays no part in the flow; if it should, name it %s",
            name, excerpt(hints[0]), "transmissivity, aperture or permeability",
        )  # fmt: skip
    return found
