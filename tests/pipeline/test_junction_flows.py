"""Flows through hard junctions, whatever is done to the network first."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from shapes import JUNCTIONS, network
from support import reference

from dfnagg import Boundary, Problem, agglomerate, conform, mesh_network, read_network, solve

CHANGES = {
    "as given": (Rotation.identity(), 1, 0),
    "rotated": (Rotation.from_rotvec([0.4, 2.0, -0.9]), 1, 0),
    "shrunk": (Rotation.from_rotvec([-1.2, 0.1, 0.5]), 1e-5, 0),
    "far away": (Rotation.from_rotvec([0.2, 0.3, 1.0]), 300, np.array([4e5, -7e6, 900])),
}
REFERENCE_JUNCTIONS = [
    *["close_traces", "coplanar_abutting", "coplanar_overlap", "isolated_clusters", "l_junction", "map_coordinates"],
    *["micrometres", "point_contact", "repeated_vertices", "shallow_angle", "t_junction", "three_on_one_line"],
    *["non_convex", "triple_point"],
]


def flow_along_x(polygons, change, order, merging, triangles):
    turn, scale, shift = CHANGES[change]
    origin = np.concatenate(polygons).min(axis=0)
    ends = origin, np.concatenate(polygons).max(axis=0)
    if change != "as given":
        polygons = [scale * turn.apply(polygon - origin)[::-1] + shift for polygon in polygons[::-1]]
        ends = [scale * turn.apply(end - origin) + shift for end in ends]
    planes = [{"point": end.tolist(), "normal": turn.apply([1, 0, 0]).tolist()} for end in ends]
    problem = Problem(boundaries=[Boundary(planes[0], head=1, name="in"), Boundary(planes[1], head=0, name="out")])
    mesh = conform(agglomerate(mesh_network(network(*polygons), triangles=triangles), **merging))
    return solve(mesh, problem, order).flow["in"]


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("name", [name for name, (_, _, flow) in JUNCTIONS.items() if flow is not None])
def test_closed_form_flows(name, change):
    polygons, _, expected = JUNCTIONS[name]
    for order, merging in ((1, {"lambda_": 1}), (2, {"keep": 0.3}), (3, {"lambda_": 0})):
        assert flow_along_x(polygons, change, order, merging, 30) == pytest.approx(expected, rel=1e-5, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", REFERENCE_JUNCTIONS)
def test_reference_junctions(name):
    answer = json.loads(reference("networks/junctions/junctions.json").read_text())[f"{name}.csv"]
    fractures = read_network(reference(f"networks/junctions/{name}.csv"))
    polygons, closed_form = [fractures.outline(i) for i in range(len(fractures))], answer["tolerance"] < 1e-3
    # Map coordinates carry rounding of their own, which shrinking or stretching them would turn into real gaps.
    for change in ("as given", "rotated") if name == "map_coordinates" else CHANGES:
        for order in (1, 2, 3) if closed_form else (2,):
            for weight in (0, 1):
                flow = flow_along_x(polygons, change, order, {"lambda_": weight}, 40 if closed_form else 1500)
                assert flow == pytest.approx(answer["flow"], rel=answer["tolerance"], abs=1e-9), (change, order, weight)
