"""The contacts of pairs of sheets, found in parallel, each pair at its own tolerance."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Bools, Floats, Ints, concatenated, sum_by
from dfnagg.network.contact_kernels import PAIR, ContactScratch, FlatPolygons, list_contacts, mark_possible
from dfnagg.network.sheets import Sheets
from dfnagg.runtime.workers import Workers

#: The pairs in one batch of parallel work.
_BLOCK = 2**14


class Contacts(NamedTuple):
    """Straight contacts, and what they add up to for each pair of sheets."""

    #: Per contact: the pair that it belongs to, ascending.
    pair: Ints
    #: Per contact: its two ends, (contacts, 2, 3).
    ends: Floats
    #: Per pair: the length of all its contacts.
    length: Floats
    #: Per pair: whether some side of one sheet lies on the other.
    lying: Bools
    #: Per pair: whether the two share some area.
    overlapping: Bools
    #: Per pair: the tolerance at which all this was found.
    tolerances: Floats


class ContactFinder:
    """Finds the contacts of any pairs of these sheets."""

    def __init__(self, sheets: Sheets, workers: Workers) -> None:
        normals = np.cross(sheets.axes[:, 0], sheets.axes[:, 1])
        self._polygons = FlatPolygons(sheets.vertices, sheets.xy, sheets.offsets, sheets.origins, sheets.axes, normals)
        self._most_corners = int(np.diff(sheets.offsets).max())
        self._workers = workers

    def __call__(self, pairs: Ints, tolerances: Floats, known: Contacts | None = None) -> Contacts:
        """The contacts of the pairs. Those `known` for the same pairs stand wherever the tolerance is unchanged."""
        asked = np.arange(len(pairs)) if known is None else np.flatnonzero(tolerances != known.tolerances)
        blocks = np.split(asked, range(_BLOCK, len(asked), _BLOCK))
        results = self._workers.map(lambda block: self._find(block, pairs, tolerances), blocks, "finding traces")
        pair, ends, length, lying, overlapping = concatenated(results)
        found = Contacts(pair, ends, length, lying, overlapping, tolerances.copy())
        return found if known is None else _revised(known, asked, found)

    def may_touch(self, pairs: Ints, tolerances: Floats) -> Bools:
        """False where a pair has no contact at its tolerance, nor at any smaller one."""
        possible = np.empty(len(pairs), bool)
        no_room = np.empty((0, PAIR + 1))
        mark_possible(self._polygons, pairs, tolerances, ContactScratch.of(self._most_corners), no_room, possible)
        return possible

    def _find(self, block: Ints, pairs: Ints, tolerances: Floats) -> tuple[Ints, Floats, Floats, Bools, Bools]:
        """The first five fields of `Contacts`, for a block of the pairs."""
        scratch = ContactScratch.of(self._most_corners)
        flags = np.zeros((len(block), 2), bool)
        found = np.empty((len(block) + 16, PAIR + 1))
        while True:
            count = list_contacts(self._polygons, pairs[block], tolerances[block], scratch, flags, found)
            if count <= len(found):
                break
            found = np.empty((2 * count, PAIR + 1))
        pair = found[:count, PAIR].astype(np.int64)
        ends = found[:count, :PAIR].reshape(-1, 2, 3)
        length = sum_by(pair, np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1), len(block))
        lying, overlapping = flags.T
        return block[pair], ends, length, lying, overlapping


def _revised(known: Contacts, asked: Ints, found: Contacts) -> Contacts:
    """The known contacts, with those of the pairs that were `asked` for again replaced."""

    def updated(old: NDArray[Any], new: NDArray[Any]) -> NDArray[Any]:
        values = old.copy()
        values[asked] = new
        return values

    kept = np.flatnonzero((found.tolerances == known.tolerances)[known.pair])
    places = np.searchsorted(known.pair[kept], found.pair)
    return Contacts(
        pair=np.insert(known.pair[kept], places, found.pair),
        ends=np.insert(known.ends[kept], places, found.ends, axis=0),
        length=updated(known.length, found.length),
        lying=updated(known.lying, found.lying),
        overlapping=updated(known.overlapping, found.overlapping),
        tolerances=found.tolerances,
    )
