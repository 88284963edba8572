"""Tells when refining has stopped helping, and why."""

from collections.abc import Mapping, Sequence

import numpy as np

from dfnagg.flow.bounds.intervals import Bounds, Interval
from dfnagg.geometry.tensors import anisotropy, pack
from dfnagg.mesh.size_field import CLEAR

#: Refining has stalled when this many meshes have improved no interval that is too wide by this factor.
PATIENCE, _GAIN = 4, 1.1


def has_stalled(steps: Sequence[Mapping[str, Interval]], bounds: Bounds, rtol: float) -> bool:
    """An interval improves when it narrows or, as one that spans decades does first, when its near end leaves 0.

    A spot or a barrier shows no gain until the cells are as small as it is, so those are followed while they can be.
    """
    model, cell = bounds.model, _worst_cell(bounds)
    can_follow = not bounds.caveats.reasons and model.space.areas[cell] > (10 * CLEAR * model.mesh.noise) ** 2
    if len(steps) <= PATIENCE or (can_follow and (bounds.from_data > 0.5 or _varies(bounds, cell))):
        return False
    for key, now in steps[-1].items():
        then = steps[-1 - PATIENCE][key]
        narrower = _GAIN * (now.high - now.low) < then.high - then.low
        clearer = max(now.low, -now.high) > _GAIN * max(then.low, -then.high, 0.0)
        if not now.is_within(rtol) and (narrower or clearer):
            return False
    return True


def obstacle(bounds: Bounds) -> str:
    """What most of the remaining width comes from."""
    model, pair = bounds.model, bounds.pair
    if 2 * pair.rounding.sum() > pair.gaps.sum() and bounds.from_data < 0.5:
        return "what is left is the rounding of the coordinates and of the arithmetic"
    cell = _worst_cell(bounds)
    place = model.place_of(cell)
    if bounds.from_data > 0.5:
        cause = f"most of what is left is from sources or boundary values that vary within cells, first {place}"
    elif _varies(bounds, cell):
        cause = f"the transmissivity varies within the cells {place}"
    elif (ratio := anisotropy(pack(model.tensors[cell]))) > 10:
        cause = f"the transmissivity is anisotropic, by {ratio:,.0f} to 1 {place}, where most is left"
    else:
        cause = f"the largest part of what is left is {place}"
    return "; ".join([cause, *bounds.caveats.reasons[:1]])


def _worst_cell(bounds: Bounds) -> int:
    sheet = bounds.model.mesh.sheet
    return int((bounds.indicator * (sheet == np.bincount(sheet, bounds.indicator).argmax())).argmax())


def _varies(bounds: Bounds, cell: int) -> bool:
    return bounds.conduction.spreads(bounds.triangles, cell) > 2
