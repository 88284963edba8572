"""Tells when refining has stopped helping, and why."""

from collections.abc import Mapping, Sequence

import numpy as np

from dfnagg.flow.bounds.intervals import Bounds, Interval
from dfnagg.geometry.tensors import anisotropy, pack
from dfnagg.mesh.size_field import LEAST_LENGTH_IN_NOISES

#: Refining has stalled when this many refinements together have improved no interval that is still too wide.
PATIENCE = 4
#: The factor by which an interval must change to count as improved.
_GAIN = 1.1
#: A transient estimate over this says only that the mesh is far too coarse.
_UNRESOLVED = 0.25
#: A cell can still be refined if it is this many times as long as the shortest that is ever asked for.
_ROOM_TO_REFINE = 10
#: The transmissivity counts as varying within a cell if its limits there differ by more than this factor.
_VARYING = 2
#: Anisotropy is named as the obstacle above this ratio.
_STRONG_ANISOTROPY = 10


def has_stalled(history: Sequence[Mapping[str, Interval]], bounds: Bounds, rtol: float) -> bool:
    """Whether to give up, given the intervals of each mesh so far and the bounds of the last."""
    if len(history) <= PATIENCE or _is_closing_in_on_feature(bounds):
        return False
    earlier = history[-1 - PATIENCE]
    too_wide = {key: interval for key, interval in history[-1].items() if not interval.is_within(rtol)}
    # A boundary may have turned out to go both ways only since then.
    return all(key in earlier and not _has_improved(earlier[key], interval) for key, interval in too_wide.items())


def estimate_has_stalled(progress: Sequence[tuple[float, int]]) -> bool:
    """Whether to give up on a transient problem, given the estimate and the unknowns of each mesh so far.

    A large estimate shows no gain until the cells are as small as the layer that a change has spread through, so it is
    followed while the mesh grows.
    """
    if len(progress) <= PATIENCE:
        return False
    estimates, unknowns = zip(*progress[-1 - PATIENCE :], strict=True)
    if estimates[-1] > _UNRESOLVED and unknowns[-1] > unknowns[0]:
        return False
    return not _GAIN * min(estimates[1:]) < estimates[0]


def _has_improved(before: Interval, now: Interval) -> bool:
    """An interval improves when it narrows. One that spans decades improves first by its near end moving from 0."""
    is_narrower = _GAIN * (now.high - now.low) < before.high - before.low
    is_further_from_zero = _distance_from_zero(now) > _GAIN * _distance_from_zero(before)
    return is_narrower or is_further_from_zero


def _distance_from_zero(interval: Interval) -> float:
    return max(interval.low, -interval.high, 0.0)


def _is_closing_in_on_feature(bounds: Bounds) -> bool:
    """Whether the error is due to a feature smaller than the cells, such as a spot of source or a thin barrier.

    Such a feature shows no gain until the cells are as small as it is, so it is followed while they can shrink.
    """
    model = bounds.model
    cell = _worst_cell(bounds)
    can_shrink = model.space.areas[cell] > (_ROOM_TO_REFINE * LEAST_LENGTH_IN_NOISES * model.mesh.noise) ** 2
    if bounds.caveats.reasons or not can_shrink:
        return False
    return bounds.from_data > 0.5 or _transmissivity_varies(bounds, cell)


def describe_obstacle(bounds: Bounds) -> str:
    """What most of the remaining width comes from, for a message."""
    model = bounds.model
    is_mostly_rounding = 2 * bounds.reconstruction.rounding.sum() > bounds.reconstruction.gaps.sum()
    if is_mostly_rounding and bounds.from_data < 0.5:
        return "what is left is the rounding of the coordinates and of the arithmetic"
    if bounds.minor_indicator.sum() > bounds.indicator.sum():
        return "most of what is left is on the minor fractures, which got no flow"
    cell = _worst_cell(bounds)
    place = model.place_of(cell)
    ratio = anisotropy(pack(model.tensors[cell]))
    if bounds.from_data > 0.5:
        cause = f"most of what is left is from sources or boundary values that vary within cells, first {place}"
    elif _transmissivity_varies(bounds, cell):
        cause = f"the transmissivity varies within the cells {place}"
    elif ratio > _STRONG_ANISOTROPY:
        cause = f"the transmissivity is anisotropic, by {ratio:,.0f} to 1 {place}, where most is left"
    else:
        cause = f"the largest part of what is left is {place}"
    return "; ".join([cause, *bounds.caveats.reasons[:1]])


def _worst_cell(bounds: Bounds) -> int:
    """The cell with the largest indicator on the sheet with the largest total."""
    sheet = bounds.model.mesh.sheet
    worst_sheet = np.bincount(sheet, bounds.indicator).argmax()
    return int(np.where(sheet == worst_sheet, bounds.indicator, 0.0).argmax())


def _transmissivity_varies(bounds: Bounds, cell: int) -> bool:
    return bounds.transmissivity.ratio_in(bounds.triangles, cell) > _VARYING
