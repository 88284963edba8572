"""Finds the traces of a network, closes hairline gaps, and warns of gaps that it left open."""

import logging
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, concatenated
from dfnagg.errors import listing
from dfnagg.geometry.boxtree import TooManyPairs, at_most, outline_boxes, plant
from dfnagg.network.contacts import SHORTEST, ContactFinder, Contacts
from dfnagg.network.precision import report_snapping
from dfnagg.network.sheets import Sheets
from dfnagg.runtime.workers import Workers

log = logging.getLogger("dfnagg")

#: A gap is a near miss up to this many tolerances, or this share of the smaller sheet's size if that is more.
NEAR_TOLERANCES = 20
NEAR_SHARE = 2e-4
#: The sheets whose neighbours are sought in one batch of parallel work.
_BLOCK = 2**12


class Traces(NamedTuple):
    sheets: Ints
    ends: Floats
    #: Per sheet: the distance under which its features are one, raised where a gap was closed.
    resolution: Floats
    #: The pairs of sheets that touch along a line when the coordinates are taken as exact.
    touching: Ints


def find_traces(sheets: Sheets, join_parallel: bool, max_cells: int, max_pairs: int, workers: Workers) -> Traces:
    """All straight contacts between sheets.

    Contacts are exact, to the sheets' resolution, unless the tolerance brings a side onto another sheet. Only with
    `join_parallel` does it also join parallel sheets that face each other across a gap. The resolution is a guess, and
    gives way where it would lose a contact.
    """
    find_contacts = ContactFinder(sheets, workers)
    pairs, window = _candidates(sheets, find_contacts, max_pairs, workers)
    if _predicted_crossings(sheets, find_contacts, pairs) > max_cells:
        raise TooManyPairs

    slack, used, miss = _tolerances(sheets, pairs, window)
    exact = given = find_contacts(pairs, used)
    resolution, finest = sheets.resolution.copy(), np.minimum(sheets.round_off, used)
    if (used > finest).any():
        given = find_contacts(pairs, finest, exact)
        used, resolution = _sparing_contacts(sheets, find_contacts, pairs, exact, given)
        exact = find_contacts(pairs, used, exact)
    near = find_contacts(pairs, np.maximum(miss, used))
    # Only pairs with a side near the other sheet can gain from any tolerance.
    close = np.flatnonzero(near.lying)
    tolerance = np.maximum(np.minimum(sheets.tolerance, slack[close]), used[close])
    closed = close[_gains(find_contacts(pairs[close], tolerance), exact.length[close], join_parallel)]
    used[closed] = np.minimum(sheets.tolerance, slack[closed])
    contacts = find_contacts(pairs, used, exact) if len(closed) else exact
    missed = np.flatnonzero(_gains(near, contacts.length, False))

    np.maximum.at(resolution, pairs[contacts.pair], used[contacts.pair, None])
    joined = contacts.lying & (contacts.length > np.where(given.length > 0, given.length + 10 * used, 0))
    if joined.any():
        what = f"closed gaps under {used[joined].max():.3g} between {name_pairs(sheets, pairs[joined])}"
        report_snapping(what, used[joined].max(), sheets.expected, sheets.round_off)
    if contacts.overlapping.any():
        log.warning(
            "coplanar fractures overlap, and stay two sheets joined along the overlap's outline: %s",
            name_pairs(sheets, pairs[contacts.overlapping]),
        )
    if len(missed):
        bounds = used[missed], near.tolerances[missed]
        closing = _closing_tolerances(find_contacts, pairs[missed], contacts.length[missed], *bounds)
        order = np.argsort(closing, kind="stable")
        log.warning(
            "near miss, left open: %s almost touch along a side; --tolerance %.2g would close %s",
            name_pairs(sheets, pairs[missed[order]]),
            closing.max(),
            "the gap" if len(missed) == 1 else f"them all, and {closing.min():.2g} the first",
        )
    return Traces(pairs[contacts.pair], contacts.ends, resolution, pairs[given.length > 4 * SHORTEST * finest])


def _candidates(sheets: Sheets, finder: ContactFinder, max_pairs: int, workers: Workers) -> tuple[Ints, Floats]:
    """The sorted pairs of sheets that may touch or nearly touch, and each sheet's widest near miss."""
    boxes = outline_boxes(sheets.vertices, sheets.offsets)
    window = NEAR_TOLERANCES * np.maximum(sheets.tolerance, sheets.resolution)
    window = np.maximum(window, NEAR_SHARE * np.linalg.norm(boxes[:, 3:] - boxes[:, :3], axis=1))
    boxes += np.maximum(np.minimum(window, sheets.slack), sheets.resolution)[:, None] * np.repeat([-1, 1], 3)
    tree = plant(boxes)

    def search(start: int) -> tuple[int, Ints]:
        """In the tree's order, so that a batch meets the same few sheets again and again."""
        overlaps = tree.search(tree.boxes[start : start + _BLOCK], None, max_pairs)
        overlaps[:, 0] = tree.order[start + overlaps[:, 0]]
        pairs = overlaps.compress(overlaps[:, 0] < overlaps[:, 1], axis=0)
        pairs = pairs.compress(finder.may_touch(pairs, np.maximum(*_tolerances(sheets, pairs, window)[1:])), axis=0)
        return len(overlaps), pairs[:, 0] * len(sheets) + pairs[:, 1]

    found = workers.stream(search, range(0, len(sheets), _BLOCK), "finding neighbours")
    (keys,) = concatenated(at_most(max_pairs, found))
    return np.column_stack(np.divmod(np.sort(keys), len(sheets))), window


def _tolerances(sheets: Sheets, pairs: Ints, window: Floats) -> tuple[Floats, Floats, Floats]:
    """For each pair: the most that it may be moved, its resolution, and its widest near miss."""
    a, b = pairs.T
    slack = np.minimum(sheets.slack[a], sheets.slack[b])
    resolution = np.minimum(np.maximum(sheets.resolution[a], sheets.resolution[b]), slack)
    return slack, resolution, np.minimum(np.minimum(window[a], window[b]), slack)


def _sparing_contacts(
    sheets: Sheets, find_contacts: ContactFinder, pairs: Ints, coarse: Contacts, finest: Contacts
) -> tuple[Floats, Floats]:
    """The tolerance of each pair and the resolution of each sheet, lowered where they would lose a contact.

    Only a contact that the two sheets' own warp accounts for is given up.
    """
    used = coarse.tolerances
    certain = np.minimum(np.maximum(sheets.round_off, sheets.warps), sheets.resolution)
    fine = np.minimum(certain[pairs].max(axis=1), used)
    firm = find_contacts(pairs, fine, finest)
    snapping = sheets.resolution.copy()
    np.maximum.at(snapping, pairs[coarse.pair], used[coarse.pair, None])
    lengths = np.linalg.norm(firm.ends[:, 1] - firm.ends[:, 0], axis=1)
    short = np.bincount(firm.pair, lengths <= SHORTEST * snapping[pairs[firm.pair]].max(axis=1), len(pairs)) > 0
    # Part of a side that rounding has left inside the other sheet is no loss when the whole side is joined.
    lost = (firm.length > 0) & ((coarse.length == 0) | (short & ~(coarse.lying & (coarse.length > 2 * firm.length))))
    if lost.any():
        rounded = (sheets.warps[pairs[lost]] > sheets.round_off).any()
        log.log(
            logging.WARNING if rounded else logging.INFO,
            "kept a contact as short as %.3g, which rounding may have made of a point, between %s",
            firm.length[lost].min(), name_pairs(sheets, pairs[lost]),
        )  # fmt: skip
    delicate = np.isin(np.arange(len(sheets)), pairs[lost])
    lowered = np.where(delicate[pairs].any(axis=1), fine, used)
    lying = np.flatnonzero((lowered < used) & coarse.lying & ~lost)
    enough = _closing_tolerances(
        find_contacts, pairs[lying], (coarse.length - 11 * used)[lying], fine[lying], used[lying]
    )
    lowered[lying] = np.minimum(enough, used[lying])
    return lowered, np.where(delicate, certain, sheets.resolution)


def _predicted_crossings(sheets: Sheets, find_contacts: ContactFinder, pairs: Ints) -> float:
    """About how many cells the traces make by crossing each other, from a sample of the pairs.

    By Buffon's needle, random lines of lengths a and b on an area A cross 2ab / (pi A) times.
    """
    stride = 1 + len(pairs) // 200_000
    sample = pairs[::stride].copy()
    length = np.repeat(find_contacts(sample, sheets.resolution[sample].min(axis=1)).length, 2)
    total, squares = (np.bincount(sample.ravel(), length**power, len(sheets)) for power in (1, 2))
    count = np.bincount(sample.ravel(), length > 0, len(sheets))
    crossings = np.minimum((total**2 - squares) / (np.pi * sheets.areas), count * (count - 1) / 2)
    return float(crossings.sum() * stride**2)


def _gains(contacts: Contacts, before: Floats, join_parallel: bool) -> Bools:
    """The pairs where a side lies on the other sheet, for much more length than widening the ends explains."""
    gains: Bools = contacts.lying & (contacts.length > before + 10 * contacts.tolerances)
    return gains if join_parallel else gains & ~contacts.overlapping


def _closing_tolerances(find_contacts: ContactFinder, pairs: Ints, before: Floats, low: Floats, high: Floats) -> Floats:
    """Bisect for the tolerance at which each pair gains its contact, and round that up to two digits."""
    for _ in range(12 if len(pairs) else 0):
        middle = np.sqrt(low * high)
        gained = _gains(find_contacts(pairs, middle), before, True)
        low, high = np.where(gained, low, middle), np.where(gained, middle, high)
    unit = 10 ** (np.floor(np.log10(high)) - 1)
    rounded: Floats = np.ceil(1.1 * high / unit) * unit
    return rounded


def name_pairs(sheets: Sheets, pairs: Ints) -> str:
    names = [f"{a} and {b}" for a, b in sheets.ids[pairs].tolist()]
    return f"fractures {names[0]}" if len(names) == 1 else listing("pair", names)
