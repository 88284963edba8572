"""Solving on a backbone: the other fractures get a head and no flow, and the bounds hold for all."""

import logging

import numpy as np
import pytest
import randombackbones
from flows import ALONG_X
from shapes import network, strip
from support import seeds

from dfnagg import Boundary, Fracture, InputError, Needs, Problem, Well, conform, mesh_network, probe, solve

PLATE = strip(0, 0, 1, 0)
#: A way from x = 0.2 to x = 0.8 over the plate, which reaches no face across x.
BRIDGE = (strip(0.2, 0, 0.2, 0.3), strip(0.2, 0.3, 0.8, 0.3), strip(0.8, 0, 0.8, 0.3))


def solved(polygons, problem, backbone, order=2, **options):
    """The solution on a mesh with no triangles, with only the fractures of these ids on the backbone."""
    fractures = network(*polygons)
    nothing = np.zeros(len(fractures))
    needs = Needs(fractures.ids, nothing, nothing, order * np.isin(fractures.ids, backbone))
    return solve(conform(mesh_network(fractures, needs=needs)), problem, order, needs=needs, **options)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("datum", [0, 1000])
def test_a_bridge_left_out_widens_the_interval_by_its_energy(order, datum):
    heads = [Boundary("xmin", head=datum + 1), Boundary("xmax", head=datum)]
    solution = solved([PLATE, *BRIDGE], Problem([1, 0.1, 0.1, 0.1], boundaries=heads), [1], order)
    conductance = 0.1 / 1.2
    energy = conductance * 0.6**2
    assert solution.flow["xmin"] == pytest.approx(1)
    assert solution.flow_bounds["xmin"] == pytest.approx([1, 1 + energy], rel=1e-6)
    assert 1 < 1 / (0.4 + 1 / (1 / 0.6 + conductance)) < 1 + energy  # the true flow
    assert solution.report["minor"] == pytest.approx({"fractures": 3, "cells": 3, "dissipation": energy}, rel=1e-6)
    assert solution.report["bounds_proven"] and "left_out" not in solution.report


@pytest.mark.parametrize("bounds", [True, False])
def test_minor_fractures_have_a_head_and_a_row(bounds):
    solution = solved([PLATE, *BRIDGE], Problem(boundaries=ALONG_X), [1], bounds=bounds)
    sampled = probe(solution.mesh, [(0.2, 0.5, 0.15), (0.35, 0.1, 0.3)])
    assert sampled["head"] == pytest.approx([0.725, 0.575])
    assert solution.report["norms"]["h1"] ** 2 == pytest.approx(1 + 1.2 * 0.5**2)
    assert solution.mesh.cell_data["minor_fracture"].tolist() == (solution.mesh.fracture > 1).tolist()
    table = solution.flow_table()
    rows = [row for row, kind in enumerate(table["kind"]) if kind == "fracture"]
    assert [table["minor"][row] for row in rows] == [0, 1, 1, 1]
    assert [table["flow"][row] for row in rows] == pytest.approx([1, 0, 0, 0])


def test_the_head_follows_a_curved_one_along_a_trace():
    """The plate's head is a parabola, equal at both ends of the wall. Its harmonic extension has the least energy."""
    wall = [(0.25, 0.5, 0), (0.75, 0.5, 0), (0.75, 0.5, 0.2), (0.25, 0.5, 0.2)]
    held = [Boundary("xmin", head=0), Boundary("xmax", head=0)]
    solution = solved([PLATE, wall], Problem(boundaries=held, fractures={1: Fracture(source=2)}), [1])
    waves = 4 * np.pi * np.arange(1, 500)
    least = ((4 / waves**2) ** 2 * waves * np.tanh(0.2 * waves) / 4).sum()
    assert least < solution.report["minor"]["dissipation"] < 5 * least


def test_what_the_problem_acts_on_is_solved_whatever_the_backbone():
    well = Well([(0.5, 0.5, 0.2), (0.5, 0.5, 0.4)], 0.01, head=2)
    solution = solved([PLATE, *BRIDGE], Problem(boundaries=ALONG_X, wells=[well]), [])
    assert "minor" not in solution.report and solution.flow["well"] > 0


def test_a_source_that_the_backbone_cuts_off_has_all_fractures_solved(caplog):
    caplog.set_level(logging.INFO, "dfnagg")
    solution = solved([PLATE, *BRIDGE], Problem(boundaries=ALONG_X, fractures={3: Fracture(source=1)}), [1])
    assert solution.flow["xmin"] + solution.flow["xmax"] == pytest.approx(-0.6)
    assert "so all fractures are solved" in caplog.text


def test_a_piece_of_backbone_that_floats_is_minor():
    solution = solved([PLATE, *BRIDGE], Problem(boundaries=ALONG_X), [1, 3])
    assert solution.report["minor"]["fractures"] == 3 and not np.isnan(solution.head).any()


def test_a_path_through_minor_fractures_alone_is_in_the_interval(caplog):
    ends = strip(0, 0, 0.2, 0), strip(0.8, 0, 1, 0)
    solution = solved([*ends, *BRIDGE], Problem(boundaries=ALONG_X), [1, 2])
    assert solution.flow_bounds["xmin"] == pytest.approx([0, 1 / 1.2], abs=1e-9)  # round the true 1 / 1.6
    assert "no path" not in caplog.text


def test_the_needs_of_another_network_are_refused():
    needs = Needs(np.array([1, 5]), np.zeros(2), np.zeros(2), np.ones(2, np.int64))
    with pytest.raises(InputError, match="has 2 fractures, and this network 1"):
        mesh_network(network(PLATE), needs=needs)
    with pytest.raises(InputError, match="has fracture 5 where this network has 2"):
        solve(conform(mesh_network(network(PLATE, BRIDGE[0]))), Problem(boundaries=ALONG_X), needs=needs)


@pytest.mark.parametrize("seed", seeds(range(24), quick=5))
def test_random_problems_on_random_backbones(seed):
    pairs, _ = randombackbones.check_seed(seed)
    assert pairs >= 3
