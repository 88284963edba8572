"""An estimate of the time that particles would spend in minor fractures, which a solve on a backbone gives no flux.

The solve does give those a head. Its gradient suggests a flow Q_f through each, beside the network's flow Q. A path of
average length would enter the fracture with the chance Q_f / Q, stay for its volume over Q_f, and gain the beta of its
area over Q_f. Such *detours* are drawn at random for a sample of the paths. They matter most to the late quantiles.
"""

import logging
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dfnagg.arrays import Floats, sum_by
from dfnagg.transport.release import StartPlaces, TiledFlow

log = logging.getLogger("dfnagg")

#: Q_f is this many times the integral of the flux's size over the fracture, divided by the root of its area. It is
#: fitted to solves of all fractures; docs/transport.md has the result.
_FLOW_FACTOR = 0.5


class Detours(NamedTuple):
    """What the minor fractures would add to each of a sample of paths."""

    #: The factors on each path's advective time and on its beta.
    time_factors: Floats
    beta_factors: Floats
    #: The share of all particles that start on a minor fracture, and so never move.
    stuck_share: float


def draw_detours(flow: TiledFlow, places: StartPlaces, rows: Mapping[str, Any]) -> Detours:
    """The detours of the paths in some rows, which started from these places."""
    flux, triangles = flow.flux, flow.triangles
    minor = np.flatnonzero(flux.is_minor[triangles.cell])
    cells = triangles.cell[minor]
    fracture = np.unique(flow.field.fracture[minor], return_inverse=True)[1]
    apertures = flow.field.tiles["aperture"].reshape(len(triangles.cell), -1)[minor].mean(axis=1)
    areas = sum_by(fracture, triangles.areas[minor])
    volumes = sum_by(fracture, triangles.areas[minor] * apertures)
    flows = _FLOW_FACTOR * sum_by(fracture, triangles.areas[minor] * flux.speeds[cells]) / np.sqrt(areas)
    total_flow = flux.gross_flows[0].sum() + flux.sources.clip(0).sum()

    random = np.random.default_rng(0)
    lengths = np.nan_to_num(rows["length"])
    entries_per_length = flows.sum() / (total_flow or np.inf) / (lengths.mean() or np.inf)
    path = np.repeat(np.arange(len(lengths)), random.poisson(entries_per_length * lengths))
    entered = np.searchsorted(np.cumsum(flows)[:-1], flows.sum() * random.random(len(path)), side="right")

    def factors(column: str, amounts: Floats) -> Floats:
        added = sum_by(path, amounts[entered] / flows[entered], len(lengths))
        return np.asarray(1 + added / np.clip(rows[column], np.finfo(float).tiny, None))

    return Detours(factors("advective_time", volumes), factors("beta", 2 * areas), _stuck_share(flow, places))


def _stuck_share(flow: TiledFlow, places: StartPlaces) -> float:
    """The share of the particles that start on minor fractures. The user is told of any."""
    weights = np.diff(places.cumulative, prepend=0.0) if len(places.cumulative) else np.ones(len(places.triangle))
    share = float(weights[flow.flux.is_minor[flow.triangles.cell[places.triangle]]].sum() / weights.sum())
    if share:
        log.warning(
            f"{share:.2%} of the particles start on minor fractures, which this solve gave no flow, and count as "
            "stagnant although they may not be: solve again with --all-fractures, or without --needs"
        )
    return share


def quantile_delays(shares: Floats, values: Floats, factors: Floats, stuck_share: float) -> Floats:
    """By what share some quantiles of a sample would rise, with factors on its values and with stuck particles last."""
    later = np.quantile(values * factors, (shares / max(1 - stuck_share, np.finfo(float).eps)).clip(max=1))
    delays: Floats = later / np.quantile(values, shares).clip(np.finfo(float).tiny) - 1
    return delays.clip(0)
