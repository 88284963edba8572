"""Sets of fractures, as a problem names them: an id, ranges such as "10-250, 300", or such as "family.joints"."""

import re
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from dfnagg.arrays import Bools, Ints
from dfnagg.errors import InputError, listing, quoted, suggestion
from dfnagg.flow.problem.carried import Properties
from dfnagg.flow.problem.values import LARGEST_ID, check_whole
from dfnagg.network.attributes import FAMILY, titles_by_name
from dfnagg.network.layout import Layout

#: One fracture's id, or the text that names a set.
Key = int | str

_ID = r"[+-]?[0-9]{1,16}"
_RANGE = re.compile(rf"\s*({_ID})\s*(?:(?:[-\u2013]|\.\.)\s*({_ID})\s*)?")


def check_set(value: Any, name: str = "fracture") -> Key:
    """
    >>> check_set(" 7"), check_set("10 - 250, 300"), check_set("Family faults")
    (7, '10-250,300', 'family.faults')
    """
    if not isinstance(value, str):
        return check_whole(value, name, -LARGEST_ID, LARGEST_ID)
    text = value.strip()
    if ranges := _ranges(text):
        for low, high in ranges:
            if low > high:
                raise InputError(f"the range {low}-{high} runs backwards")
        text = ",".join(str(low) if low == high else f"{low}-{high}" for low, high in ranges)
        return int(text) if re.fullmatch(_ID, text) else text
    if (family := re.fullmatch(rf"(?i){FAMILY}[ .]+(.+)", text)) and text.isprintable():
        return f"{FAMILY}.{family[1]}"
    raise InputError(
        f"{quoted(value)} names no fractures: name one by its id, such as 2; several by ranges of fracture ids, "
        "such as 10-250; or a family, such as family.2 or family.joints"
    )


def _ranges(key: Key) -> list[tuple[int, int]]:
    """The first and the last id of each. A family has none."""
    parts = [_RANGE.fullmatch(part) for part in str(key).split(",")]
    return [(int(part[1]), int(part[2] or part[1])) for part in parts if part] if all(parts) else []


def precedence(key: Key) -> int:
    """One fracture's id goes before ranges, and those go before families."""
    return 2 if isinstance(key, int) else 1 if _ranges(key) else 0


class Sets:
    """Finds sets among a network's fractures. `families` has the numbers of those with names."""

    def __init__(self, ids: Ints, properties: Properties, families: Mapping[str, int]) -> None:
        self.ids, self._properties, self._families = ids, properties, families

    @classmethod
    def of(cls, layout: Layout) -> "Sets":
        return cls(layout.fracture_ids, layout.properties, layout.families)

    @cached_property
    def _sorted(self) -> tuple[Ints, Ints]:
        order = np.argsort(self.ids, kind="stable")
        return order, self.ids[order]

    def positions(self, key: Key) -> Ints:
        """Where a set's fractures stand in the network. The ids of a range need not all exist, but some must."""
        found = [self._between(low, high) for low, high in _ranges(key)]
        return np.concatenate(found) if found else self._family(str(key).partition(".")[2])

    def _between(self, low: int, high: int) -> Ints:
        order, ids = self._sorted
        if not len(found := order[ids.searchsorted(low) : ids.searchsorted(high, "right")]):
            lacking = low if low == high else f"from {low} to {high}"
            raise InputError(f"the network has no fracture {lacking}; its ids run from {ids[0]} to {ids[-1]}")
        return found

    def _family(self, word: str) -> Ints:
        """By its name or, failing that, its number. A network with one name and no numbers is all of that family."""
        title, names = titles_by_name(self._properties).get(FAMILY), self._families
        if title is None and len(names) != 1:
            raise InputError(
                "the network's file carried no families: a column or an array `family` or `set` gives them"
            )
        numbers = np.asarray(self._properties[title] if title else np.repeat([*names.values()], len(self.ids)))
        number = _named(word, names)
        number = int(word) if number is None and re.fullmatch(_ID, word) else number
        if number is not None and (numbers == number).any():
            return np.flatnonzero(numbers == number)
        if number is None and names:
            advice = suggestion(word, list(names)[:100])
        else:
            present = np.unique(numbers[np.isfinite(numbers)])
            advice = f"its families have the {listing('number', (f'{each:g}' for each in present), 12)}"
        raise InputError(f"the network has no fracture in the family {quoted(word)}; {advice}")


def _named(name: str, families: Mapping[str, int]) -> int | None:
    """Case counts only between names that differ in nothing else."""
    alike = [number for other, number in families.items() if other.casefold() == name.casefold()]
    return families.get(name, alike[0] if len(alike) == 1 else None)


def sheets_in(layout: Layout, keys: Iterable[Key]) -> Bools:
    """For each sheet, whether its fracture is in any of these sets."""
    sets, chosen = Sets.of(layout), np.zeros(len(layout.fracture_ids), bool)
    for key in keys:
        chosen[sets.positions(key)] = True
    return chosen[layout.sheet_fracture]
