"""Finds the traces of a network, closes hairline gaps, and warns of gaps that it left open."""

import logging
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints
from dfnagg.errors import listing
from dfnagg.geometry.boxtree import TooManyPairs, overlapping_pairs
from dfnagg.network.contacts import Contacts, find_contacts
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


def find_traces(sheets: Sheets, join_parallel: bool, max_cells: int, max_pairs: int) -> Traces:
    """All straight contacts between sheets.

    Contacts are exact, to the sheets' resolution, unless the tolerance brings a side onto another sheet. Only with
    `join_parallel` does it also join parallel sheets that face each other across a gap.
    """
    starts = sheets.offsets[:-1]
    low, high = np.minimum.reduceat(sheets.vertices, starts), np.maximum.reduceat(sheets.vertices, starts)
    window = np.maximum(NEAR_TOLERANCES * sheets.tolerance, NEAR_SHARE * np.linalg.norm(high - low, axis=1))
    margin = np.maximum(np.minimum(window, sheets.slack), sheets.resolution)[:, None]
    boxes = np.hstack([low - margin, high + margin])
    pairs = overlapping_pairs(boxes, boxes, max_pairs)
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]

    if _predicted_crossings(sheets, pairs) > max_cells:
        raise TooManyPairs

    slack = sheets.slack[pairs].min(axis=1)
    used = np.minimum(sheets.resolution[pairs].max(axis=1), slack)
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

    resolution = sheets.resolution.copy()
    np.maximum.at(resolution, pairs[contacts.pair], used[contacts.pair, None])
    if len(closed):
        log.info("closed gaps under %.3g between %s", sheets.tolerance, _named(sheets, pairs[closed]))
    if contacts.overlapping.any():
        log.warning(
            "coplanar fractures overlap, and stay two sheets joined along the overlap's outline: %s",
            _named(sheets, pairs[contacts.overlapping]),
        )
    if len(missed):
        order = np.argsort(closing, kind="stable")
        log.warning(
            "near miss, left open: %s almost touch along a side; --tolerance %.2g would close %s",
            _named(sheets, pairs[missed[order]]),
            closing.max(),
            "the gap" if len(missed) == 1 else f"them all, and {closing.min():.2g} the first",
        )
    return Traces(pairs[contacts.pair], contacts.ends, resolution)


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


def _named(sheets: Sheets, pairs: Ints) -> str:
    names = [f"{a} and {b}" for a, b in sheets.ids[pairs].tolist()]
    return f"fractures {names[0]}" if len(names) == 1 else listing("pair", names)
