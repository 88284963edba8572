"""Delays and decay against their closed forms, and the sampling errors against repeated runs."""

from functools import cache

import numpy as np
import pytest
from flows import ALONG_X
from scipy.special import erfc
from scipy.stats import kstest
from shapes import quad_grid

from dfnagg import Problem, Retention, solve, track
from dfnagg.transport.retention import slab_delays

APERTURE, TIME, BETA = 0.5, 0.5, 2.0
ROCK = {"matrix_porosity": 0.1, "matrix_diffusivity": 3.0, "matrix_retardation": 2.0}
STRENGTH = BETA * 0.1 * np.sqrt(6)


@cache
def plate():
    return solve(quad_grid(1), Problem(boundaries=ALONG_X)).mesh


def held(count, seed=0, planes=(), **retention):
    return track(plate(), count, seed=seed, aperture=APERTURE, retention=Retention(**retention), planes=planes)


def test_sorption_and_decay():
    tracks, time = held(10, retardation=3, wall_sorption=0.25, half_life=4), TIME * (3 + 2 * 0.25 / APERTURE)
    assert tracks.particles["time"] == pytest.approx(time) and tracks.particles["advective_time"] == pytest.approx(TIME)
    for mass in (
        tracks.particles["mass"],
        tracks.report["exits"]["xmax"]["mass"],
        tracks.breakthrough["cumulative"][-1],
    ):
        assert mass == pytest.approx(2 ** (-time / 4))


def test_unbounded_rock():
    tracks = held(200_000, planes=["x=0.25"], **ROCK)
    delays = tracks.particles["time"] - TIME
    assert kstest(delays, lambda t: erfc(STRENGTH / (2 * np.sqrt(t)))).pvalue > 1e-3
    assert (delays > 1e4).mean() == pytest.approx(STRENGTH / np.sqrt(np.pi * 1e4), rel=0.15)
    curve = {name: np.array(column) for name, column in tracks.breakthrough.items()}
    for name, part in (("xmax", 1), ("x=0.25", 0.25)):
        times, come, errors = (curve[key][curve["name"] == name] for key in ("time", "cumulative", "cumulative_error"))
        assert (np.abs(come - erfc(part * STRENGTH / 2 / np.sqrt(times - part * TIME))) < 4 * errors + 5e-5).all()


@pytest.mark.parametrize("depth", [None, 0.05, 1.0, 50.0])
def test_the_mass_that_survives_is_the_laplace_transform(depth):
    """Tang, Frind and Sudicky (1981); Sudicky and Frind (1982)."""
    rate = np.log(2) / 0.7
    filled = 1 if depth is None else np.tanh(depth * np.sqrt(2 * rate / 3))
    mass = held(30_000, half_life=0.7, matrix_depth=depth, **ROCK).particles["mass"]
    expected = np.exp(-rate * TIME - STRENGTH * np.sqrt(rate) * filled)
    assert mass.mean() == pytest.approx(expected, abs=4 * mass.std() / np.sqrt(len(mass)))


@pytest.mark.parametrize("strength", [1e-9, 0.03, 1.0, 40.0, 1e6])
def test_a_slab_at_every_strength(strength):
    delays = slab_delays(np.full(50_000, strength), np.random.default_rng(1))
    for s in np.array([0.01, 0.3, 3]) / np.median(delays):
        weights = np.exp(-s * delays)
        expected = np.exp(-strength * np.sqrt(s) * np.tanh(np.sqrt(s)))
        assert weights.mean() == pytest.approx(expected, abs=4 * weights.std() / np.sqrt(len(delays)))


def test_the_late_tail_of_a_slab():
    """The transform is inverted by Talbot's method, at 30 digits."""
    mpmath = pytest.importorskip("mpmath")
    delays = slab_delays(np.full(100_000, 0.5), np.random.default_rng(2))

    def beyond(s):
        return (1 - mpmath.exp(-mpmath.sqrt(s) * mpmath.tanh(mpmath.sqrt(s)) / 2)) / s

    for time in (0.02, 0.3, 2, 4):
        with mpmath.workdps(30):
            share = float(mpmath.invertlaplace(beyond, time, method="talbot"))
        assert (delays > time).mean() == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / len(delays)))


def test_quantiles_and_their_errors():
    runs = [held(2000, seed, **ROCK) for seed in range(60)]
    quantiles, errors = (
        np.array([run.report["time"][key] for run in runs]) for key in ("quantiles", "quantile_errors")
    )
    exact = np.quantile(runs[0].particles["time"], [0.05, 0.25, 0.5, 0.75, 0.95], method="inverted_cdf")
    assert quantiles[0] == pytest.approx(exact, rel=7e-4)
    assert errors.mean(axis=0) == pytest.approx(quantiles.std(axis=0), rel=0.3)
