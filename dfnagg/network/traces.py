"""Finds the traces of a network, closes hairline gaps, and warns of gaps that it left open."""

import logging
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints
from dfnagg.errors import listing
from dfnagg.geometry.boxtree import TooManyPairs, overlapping_pairs
from dfnagg.network.contacts import SHORTEST, Contacts, find_contacts
from dfnagg.network.precision import report_snapping
from dfnagg.network.sheets import Sheets

log = logging.getLogger("dfnagg")

#: A gap is a near miss up to this many tolerances, or this share of the smaller sheet's size if that is more.
NEAR_TOLERANCES = 20
NEAR_SHARE = 2e-4


class Traces(NamedTuple):
    sheets: Ints
    ends: Floats
    #: Per sheet: the distance under which its features are one, raised where a gap was closed.
    resolution: Floats
    #: The pairs of sheets that touch along a line when the coordinates are taken as exact.
    touching: Ints


def find_traces(sheets: Sheets, join_parallel: bool, max_cells: int, max_pairs: int) -> Traces:
    """All straight contacts between sheets.

    Contacts are exact, to the sheets' resolution, unless the tolerance brings a side onto another sheet. Only with
    `join_parallel` does it also join parallel sheets that face each other across a gap. The resolution is a guess, and
    gives way where it would lose a contact.
    """
    starts = sheets.offsets[:-1]
    low, high = np.minimum.reduceat(sheets.vertices, starts), np.maximum.reduceat(sheets.vertices, starts)
    window = NEAR_TOLERANCES * np.maximum(sheets.tolerance, sheets.resolution)
    window = np.maximum(window, NEAR_SHARE * np.linalg.norm(high - low, axis=1))
    margin = np.maximum(np.minimum(window, sheets.slack), sheets.resolution)[:, None]
    boxes = np.hstack([low - margin, high + margin])
    pairs = overlapping_pairs(boxes, boxes, max_pairs)
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]

    if _predicted_crossings(sheets, pairs) > max_cells:
        raise TooManyPairs

    slack = sheets.slack[pairs].min(axis=1)
    used = np.minimum(sheets.resolution[pairs].max(axis=1), slack)
    exact = given = find_contacts(sheets, pairs, used)
    resolution, finest = sheets.resolution.copy(), np.minimum(sheets.round_off, used)
    if (used > finest).any():
        given = find_contacts(sheets, pairs, finest)
        used, resolution = _sparing_contacts(sheets, pairs, exact, used)
        exact = find_contacts(sheets, pairs, used)
    wide = np.maximum(np.minimum(window[pairs].min(axis=1), slack), used)
    near = find_contacts(sheets, pairs, wide)
    # Only pairs with a side near the other sheet can gain from any tolerance.
    close = np.flatnonzero(near.lying)
    tolerance = np.maximum(np.minimum(sheets.tolerance, slack[close]), used[close])
    closed = close[
        _gains(find_contacts(sheets, pairs[close], tolerance), exact.length[close], tolerance, join_parallel)
    ]
    used[closed] = np.minimum(sheets.tolerance, slack[closed])
    contacts = find_contacts(sheets, pairs, used) if len(closed) else exact
    missed = np.flatnonzero(_gains(near, contacts.length, wide, False))
    closing = _closing_tolerances(sheets, pairs[missed], contacts.length[missed], used[missed], wide[missed])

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
        order = np.argsort(closing, kind="stable")
        log.warning(
            "near miss, left open: %s almost touch along a side; --tolerance %.2g would close %s",
            name_pairs(sheets, pairs[missed[order]]),
            closing.max(),
            "the gap" if len(missed) == 1 else f"them all, and {closing.min():.2g} the first",
        )
    return Traces(pairs[contacts.pair], contacts.ends, resolution, pairs[given.length > 4 * SHORTEST * finest])


def _sparing_contacts(sheets: Sheets, pairs: Ints, coarse: Contacts, used: Floats) -> tuple[Floats, Floats]:
    """The tolerance of each pair and the resolution of each sheet, lowered where they would lose a contact.

    Only a contact that the two sheets' own warp accounts for is given up.
    """
    certain = np.minimum(np.maximum(sheets.round_off, sheets.warps), sheets.resolution)
    fine = np.minimum(certain[pairs].max(axis=1), used)
    firm = find_contacts(sheets, pairs, fine)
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
    enough = _closing_tolerances(sheets, pairs[lying], (coarse.length - 11 * used)[lying], fine[lying], used[lying])
    lowered[lying] = np.minimum(enough, used[lying])
    return lowered, np.where(delicate, certain, sheets.resolution)


def _predicted_crossings(sheets: Sheets, pairs: Ints) -> float:
    """About how many cells the traces make by crossing each other, from a sample of the pairs.

    By Buffon's needle, random lines of lengths a and b on an area A cross 2ab / (pi A) times.
    """
    stride = 1 + len(pairs) // 200_000
    sample = pairs[::stride].copy()
    length = np.repeat(find_contacts(sheets, sample, sheets.resolution[sample].min(axis=1)).length, 2)
    total, squares = (np.bincount(sample.ravel(), length**power, len(sheets)) for power in (1, 2))
    count = np.bincount(sample.ravel(), length > 0, len(sheets))
    crossings = np.minimum((total**2 - squares) / (np.pi * sheets.areas), count * (count - 1) / 2)
    return float(crossings.sum() * stride**2)


def _gains(contacts: Contacts, before: Floats, tolerances: Floats, join_parallel: bool) -> Bools:
    """The pairs where a side lies on the other sheet, for much more length than widening the ends explains."""
    gains: Bools = contacts.lying & (contacts.length > before + 10 * tolerances)
    return gains if join_parallel else gains & ~contacts.overlapping


def _closing_tolerances(sheets: Sheets, pairs: Ints, before: Floats, low: Floats, high: Floats) -> Floats:
    """Bisect for the tolerance at which each pair gains its contact, and round that up to two digits."""
    for _ in range(12 if len(pairs) else 0):
        middle = np.sqrt(low * high)
        gained = _gains(find_contacts(sheets, pairs, middle), before, middle, True)
        low, high = np.where(gained, low, middle), np.where(gained, middle, high)
    unit = 10 ** (np.floor(np.log10(high)) - 1)
    rounded: Floats = np.ceil(1.1 * high / unit) * unit
    return rounded


def name_pairs(sheets: Sheets, pairs: Ints) -> str:
    names = [f"{a} and {b}" for a, b in sheets.ids[pairs].tolist()]
    return f"fractures {names[0]}" if len(names) == 1 else listing("pair", names)
