"""Sets of fractures, as a problem names them: an id, ranges such as "10-250, 300", or a family such as "family.joints".

A fracture's *id* is the user's number for it. Its *position* is its index in the network's arrays.
"""

import re
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints
from dfnagg.errors import InputError, listing, quoted, suggestion
from dfnagg.flow.problem.carried import Properties
from dfnagg.flow.problem.values import LARGEST_ID, check_whole
from dfnagg.network.attributes import FAMILY, titles_by_name
from dfnagg.network.layout import Layout

#: One fracture's id, or the text that names a set.
SetKey = int | str

_ID = r"[+-]?[0-9]{1,16}"
#: One id, or two with a hyphen, an en dash or two dots between them.
_RANGE = re.compile(rf"\s*(?P<first>{_ID})\s*(?:(?:[-\u2013]|\.\.)\s*(?P<last>{_ID})\s*)?")
_FAMILY = re.compile(rf"{FAMILY}[ .]+(?P<name>.+)", re.IGNORECASE)


def check_set(value: Any, name: str = "fracture") -> SetKey:
    """The standard spelling of a fracture's id or of a set's name.

    >>> check_set(" 7"), check_set("10 - 250, 300"), check_set("Family faults")
    (7, '10-250,300', 'family.faults')
    """
    if not isinstance(value, str):
        return check_whole(value, name, -LARGEST_ID, LARGEST_ID)
    text = value.strip()
    if ranges := _ranges(text):
        for first, last in ranges:
            if first > last:
                raise InputError(f"the range {first}-{last} runs backwards")
        text = ",".join(str(first) if first == last else f"{first}-{last}" for first, last in ranges)
        return int(text) if re.fullmatch(_ID, text) else text
    family = _FAMILY.fullmatch(text)
    if family and text.isprintable():
        return f"{FAMILY}.{family['name']}"
    raise InputError(
        f"{quoted(value)} names no fractures: name one by its id, such as 2; several by ranges of fracture ids, "
        "such as 10-250; or a family, such as family.2 or family.joints"
    )


def _ranges(key: SetKey) -> list[tuple[int, int]]:
    """The first and the last id of each range. The list is empty if the key is no list of ranges."""
    ranges = []
    for part in str(key).split(","):
        match = _RANGE.fullmatch(part)
        if match is None:
            return []
        ranges.append((int(match["first"]), int(match["last"] or match["first"])))
    return ranges


def precedence(key: SetKey) -> int:
    """The rank by which overlapping sets override each other: 2 for an id, 1 for ranges and 0 for a family."""
    if isinstance(key, int):
        return 2
    return 1 if _ranges(key) else 0


class FractureSets:
    """Finds sets among a network's fractures. `families` has the number of each family that has a name."""

    def __init__(self, ids: Ints, properties: Properties, families: Mapping[str, int]) -> None:
        self.ids = ids
        self._properties = properties
        self._families = families

    @classmethod
    def of(cls, layout: Layout) -> "FractureSets":
        """The sets of a meshed network."""
        return cls(layout.fracture_ids, layout.properties, layout.families)

    def positions(self, key: SetKey) -> Ints:
        """The positions of a set's fractures. The ids of a range need not all exist, but some must."""
        if ranges := _ranges(key):
            return np.concatenate([self._in_range(first, last) for first, last in ranges])
        return self._in_family(str(key).partition(".")[2])

    @cached_property
    def _by_id(self) -> tuple[Ints, Ints]:
        """The positions and the ids of the fractures, in order of id."""
        positions = np.argsort(self.ids, kind="stable")
        return positions, self.ids[positions]

    def _in_range(self, first: int, last: int) -> Ints:
        positions, ids = self._by_id
        found = positions[ids.searchsorted(first) : ids.searchsorted(last, "right")]
        if not len(found):
            lacking = first if first == last else f"from {first} to {last}"
            raise InputError(f"the network has no fracture {lacking}; its ids run from {ids[0]} to {ids[-1]}")
        return found

    def _in_family(self, word: str) -> Ints:
        family_of_fracture = self._family_of_each_fracture()
        number = self._number_of_family(word)
        if number is not None and (family_of_fracture == number).any():
            return np.flatnonzero(family_of_fracture == number)
        if number is None and self._families:
            advice = suggestion(word, list(self._families)[:100])
        else:
            present = np.unique(family_of_fracture[np.isfinite(family_of_fracture)])
            advice = f"its families have the {listing('number', (f'{family:g}' for family in present), 12)}"
        raise InputError(f"the network has no fracture in the family {quoted(word)}; {advice}")

    def _family_of_each_fracture(self) -> Floats:
        """A network with one named family and no family numbers is all of that family."""
        title = titles_by_name(self._properties).get(FAMILY)
        if title is not None:
            return np.asarray(self._properties[title])
        if len(self._families) == 1:
            return np.repeat([*self._families.values()], len(self.ids))
        raise InputError("the network's file carried no families: a column or an array `family` or `set` gives them")

    def _number_of_family(self, word: str) -> int | None:
        """A word is taken as a name and, failing that, as a number. Case counts only between names otherwise alike."""
        if word in self._families:
            return self._families[word]
        alike = [number for name, number in self._families.items() if name.casefold() == word.casefold()]
        if len(alike) == 1:
            return alike[0]
        return int(word) if re.fullmatch(_ID, word) else None


def sheets_in(layout: Layout, keys: Iterable[SetKey]) -> Bools:
    """Whether each sheet's fracture is in any of these sets."""
    sets = FractureSets.of(layout)
    is_chosen = np.zeros(len(layout.fracture_ids), bool)
    for key in keys:
        is_chosen[sets.positions(key)] = True
    return is_chosen[layout.sheet_fracture]
