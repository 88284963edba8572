"""Finds the traces of a network, closes hairline gaps, and warns of gaps that it left open.

Each pair of sheets is tried at several tolerances, from the finest up:

- the *round-off*, at which the coordinates are taken as exact;
- its *resolution*, which allows for their rounding. This is the one that counts, as a rule;
- the network's *tolerance*, which counts instead where it brings a side onto the other sheet;
- its widest *near miss*, which only leads to a warning.
"""

import logging
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, concatenated
from dfnagg.errors import listing
from dfnagg.geometry.boxtree import TooManyPairs, build_box_trees, outline_boxes, within_pair_limit
from dfnagg.network.contact_kernels import SHORTEST
from dfnagg.network.contacts import ContactFinder, Contacts
from dfnagg.network.precision import report_snapping
from dfnagg.network.sheets import Sheets
from dfnagg.runtime.workers import Workers

log = logging.getLogger("dfnagg")

#: A gap is a near miss up to this many tolerances, or this share of the smaller sheet's size if that is more.
NEAR_TOLERANCES = 20
NEAR_SHARE = 2e-4
#: A tolerance lengthens a contact by up to this many times itself just by widening its ends.
_WIDENING = 10
#: The sheets whose neighbours are sought in one batch of parallel work.
_BLOCK = 2**12
#: About this many pairs are enough to predict the size of the mesh.
_SAMPLE = 200_000


class Traces(NamedTuple):
    """The straight contacts between sheets."""

    #: The two sheets of each trace.
    sheets: Ints
    #: The two ends of each, (traces, 2, 3).
    ends: Floats
    #: Per sheet: the distance under which its features are one, raised where a gap was closed.
    resolution: Floats
    #: The pairs of sheets that touch along a line when the coordinates are taken as exact.
    touching: Ints


class _PairLengths(NamedTuple):
    """The lengths that apply to each pair of sheets."""

    #: The most that either may be moved, which limits the others.
    slack: Floats
    resolution: Floats
    near_miss: Floats


def find_traces(sheets: Sheets, join_parallel: bool, max_cells: int, max_pairs: int, workers: Workers) -> Traces:
    """All straight contacts between sheets.

    Contacts are exact, to the sheets' resolution, unless the tolerance brings a side onto another sheet. Only with
    `join_parallel` does it also join parallel sheets that face each other across a gap. The resolution is a guess, and
    gives way where it would lose a contact.
    """
    find_contacts = ContactFinder(sheets, workers)
    pairs, sheet_near_miss = _candidates(sheets, find_contacts, max_pairs, workers)
    if _predicted_crossings(sheets, find_contacts, pairs) > max_cells:
        raise TooManyPairs

    # `used` is the tolerance that counts for each pair, so far.
    slack, used, near_miss = _pair_lengths(sheets, pairs, sheet_near_miss)
    resolution = sheets.resolution.copy()
    round_off = np.minimum(sheets.round_off, used)
    exact = resolved = find_contacts(pairs, used)
    if (used > round_off).any():
        exact = find_contacts(pairs, round_off, resolved)
        used, resolution = _keep_short_contacts(sheets, find_contacts, pairs, resolved, exact)
        resolved = find_contacts(pairs, used, resolved)

    # Only pairs with a side near the other sheet can gain from any tolerance.
    near = find_contacts(pairs, np.maximum(near_miss, used))
    close = np.flatnonzero(near.lying)
    tolerated = find_contacts(pairs[close], np.maximum(np.minimum(sheets.tolerance, slack[close]), used[close]))
    closed = close[_gains(tolerated, resolved.length[close], join_parallel)]
    used[closed] = np.minimum(sheets.tolerance, slack[closed])
    contacts = find_contacts(pairs, used, resolved) if len(closed) else resolved
    np.maximum.at(resolution, pairs[contacts.pair], used[contacts.pair, None])

    _report_joins(sheets, pairs, contacts, exact)
    _warn_of_near_misses(sheets, find_contacts, pairs, contacts, near)
    touching = pairs[exact.length > 4 * SHORTEST * round_off]
    return Traces(pairs[contacts.pair], contacts.ends, resolution, touching)


def _report_joins(sheets: Sheets, pairs: Ints, contacts: Contacts, exact: Contacts) -> None:
    """Tell of the gaps that were closed, and of sheets that overlap."""
    used = contacts.tolerances
    explained = np.where(exact.length > 0, exact.length + _WIDENING * used, 0)
    is_joined = contacts.lying & (contacts.length > explained)
    if is_joined.any():
        widest = used[is_joined].max()
        what = f"closed gaps under {widest:.3g} between {name_pairs(sheets, pairs[is_joined])}"
        report_snapping(what, widest, sheets.expected, sheets.round_off)
    if contacts.overlapping.any():
        log.warning(
            "coplanar fractures overlap, and stay two sheets joined along the overlap's outline: %s",
            name_pairs(sheets, pairs[contacts.overlapping]),
        )


def _warn_of_near_misses(
    sheets: Sheets, find_contacts: ContactFinder, pairs: Ints, contacts: Contacts, near: Contacts
) -> None:
    """Name the pairs that almost touch along a side, nearest first, and the tolerance that would join them."""
    missed = np.flatnonzero(_gains(near, contacts.length, join_parallel=False))
    if len(missed) == 0:
        return
    closing = _closing_tolerances(
        find_contacts, pairs[missed], contacts.length[missed], contacts.tolerances[missed], near.tolerances[missed]
    )
    log.warning(
        "near miss, left open: %s almost touch along a side; --tolerance %.2g would close %s",
        name_pairs(sheets, pairs[missed[np.argsort(closing, kind="stable")]]),
        closing.max(),
        "the gap" if len(missed) == 1 else f"them all, and {closing.min():.2g} the first",
    )


def _candidates(sheets: Sheets, finder: ContactFinder, max_pairs: int, workers: Workers) -> tuple[Ints, Floats]:
    """The sorted pairs of sheets that may touch or nearly touch, and each sheet's widest near miss."""
    boxes = outline_boxes(sheets.vertices, sheets.offsets)
    near_miss = NEAR_TOLERANCES * np.maximum(sheets.tolerance, sheets.resolution)
    near_miss = np.maximum(near_miss, NEAR_SHARE * np.linalg.norm(boxes[:, 3:] - boxes[:, :3], axis=1))
    margins = np.maximum(np.minimum(near_miss, sheets.slack), sheets.resolution)
    boxes += margins[:, None] * np.repeat([-1, 1], 3)
    tree = build_box_trees(boxes)

    def search(start: int) -> tuple[int, Ints]:
        """The number of boxes that overlap those of a block of sheets, and a key for each pair that may touch.

        Blocks are in the tree's order, so that each meets the same few sheets again and again.
        """
        overlaps = tree.search(tree.boxes[start : start + _BLOCK], None, max_pairs)
        overlaps[:, 0] = tree.order[start + overlaps[:, 0]]
        pairs = overlaps.compress(overlaps[:, 0] < overlaps[:, 1], axis=0)
        lengths = _pair_lengths(sheets, pairs, near_miss)
        pairs = pairs.compress(finder.may_touch(pairs, np.maximum(lengths.resolution, lengths.near_miss)), axis=0)
        return len(overlaps), pairs[:, 0] * len(sheets) + pairs[:, 1]

    found = workers.stream(search, range(0, len(sheets), _BLOCK), "finding neighbours")
    (keys,) = concatenated(within_pair_limit(max_pairs, found))
    return np.column_stack(np.divmod(np.sort(keys), len(sheets))), near_miss


def _pair_lengths(sheets: Sheets, pairs: Ints, sheet_near_miss: Floats) -> _PairLengths:
    a, b = pairs.T
    slack = np.minimum(sheets.slack[a], sheets.slack[b])
    return _PairLengths(
        slack=slack,
        resolution=np.minimum(np.maximum(sheets.resolution[a], sheets.resolution[b]), slack),
        near_miss=np.minimum(np.minimum(sheet_near_miss[a], sheet_near_miss[b]), slack),
    )


def _keep_short_contacts(
    sheets: Sheets, find_contacts: ContactFinder, pairs: Ints, resolved: Contacts, exact: Contacts
) -> tuple[Floats, Floats]:
    """The tolerance of each pair and the resolution of each sheet, lowered where they would lose a contact.

    Only a contact that the two sheets' own warp accounts for is given up. The others are *firm*.
    """
    used = resolved.tolerances
    certain = np.minimum(np.maximum(sheets.round_off, sheets.warps), sheets.resolution)
    fine = np.minimum(certain[pairs].max(axis=1), used)
    firm = find_contacts(pairs, fine, exact)

    # A firm contact is lost if the resolution misses it, or if noding would snap its two ends together.
    snapping = sheets.resolution.copy()
    np.maximum.at(snapping, pairs[resolved.pair], used[resolved.pair, None])
    lengths = np.linalg.norm(firm.ends[:, 1] - firm.ends[:, 0], axis=1)
    is_short = lengths <= SHORTEST * snapping[pairs[firm.pair]].max(axis=1)
    has_short = np.bincount(firm.pair, is_short, len(pairs)) > 0
    # Part of a side that rounding has left inside the other sheet is no loss when the whole side is joined.
    is_joined_whole = resolved.lying & (resolved.length > 2 * firm.length)
    is_lost = (firm.length > 0) & ((resolved.length == 0) | (has_short & ~is_joined_whole))
    if is_lost.any():
        is_rounded = (sheets.warps[pairs[is_lost]] > sheets.round_off).any()
        log.log(
            logging.WARNING if is_rounded else logging.INFO,
            "kept a contact as short as %.3g, which rounding may have made of a point, between %s",
            firm.length[is_lost].min(),
            name_pairs(sheets, pairs[is_lost]),
        )

    # Those sheets are taken finely in all their pairs, but for what it takes to keep their junctions closed.
    is_delicate = np.isin(np.arange(len(sheets)), pairs[is_lost])
    lowered = np.where(is_delicate[pairs].any(axis=1), fine, used)
    junctions = np.flatnonzero((lowered < used) & resolved.lying & ~is_lost)
    length_to_pass = (resolved.length - (_WIDENING + 1) * used)[junctions]
    enough = _closing_tolerances(find_contacts, pairs[junctions], length_to_pass, fine[junctions], used[junctions])
    lowered[junctions] = np.minimum(enough, used[junctions])
    return lowered, np.where(is_delicate, certain, sheets.resolution)


def _predicted_crossings(sheets: Sheets, find_contacts: ContactFinder, pairs: Ints) -> float:
    """About how many cells the traces make by crossing each other, from a sample of the pairs.

    By Buffon's needle, random lines of lengths a and b on an area A cross 2ab / (pi A) times.
    """
    stride = 1 + len(pairs) // _SAMPLE
    sample = pairs[::stride].copy()
    sheet = sample.ravel()
    lengths = np.repeat(find_contacts(sample, sheets.resolution[sample].min(axis=1)).length, 2)
    total = np.bincount(sheet, lengths, len(sheets))
    squares = np.bincount(sheet, lengths**2, len(sheets))
    count = np.bincount(sheet, lengths > 0, len(sheets))
    crossings = np.minimum((total**2 - squares) / (np.pi * sheets.areas), count * (count - 1) / 2)
    return float(crossings.sum() * stride**2)


def _gains(contacts: Contacts, length_before: Floats, join_parallel: bool) -> Bools:
    """The pairs where a side lies on the other sheet, for much more length than widening the ends explains."""
    gains: Bools = contacts.lying & (contacts.length > length_before + _WIDENING * contacts.tolerances)
    return gains if join_parallel else gains & ~contacts.overlapping


def _closing_tolerances(
    find_contacts: ContactFinder, pairs: Ints, length_before: Floats, low: Floats, high: Floats
) -> Floats:
    """The tolerance at which each pair gains its contact, by bisection; with a margin, and rounded up to two digits."""
    if len(pairs) == 0:
        return high
    for _ in range(12):
        middle = np.sqrt(low * high)
        has_gained = _gains(find_contacts(pairs, middle), length_before, join_parallel=True)
        low = np.where(has_gained, low, middle)
        high = np.where(has_gained, middle, high)
    unit = 10 ** (np.floor(np.log10(high)) - 1)
    rounded: Floats = np.ceil(1.1 * high / unit) * unit
    return rounded


def name_pairs(sheets: Sheets, pairs: Ints) -> str:
    """Some pairs of sheets by their fractures' ids, for a message."""
    names = [f"{a} and {b}" for a, b in sheets.ids[pairs].tolist()]
    return f"fractures {names[0]}" if len(names) == 1 else listing("pair", names)
