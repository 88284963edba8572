"""The error estimate of `--rtol` against the true error, on generated networks solved twenty times more accurately."""

import numpy as np

from benchmarks.measure import ALONG_X, answer
from dfnagg import Boundary, Network, Problem, generate, read_network, solve_adaptively

RTOL = 0.005
REFERENCES = ("dfnworks_46.dat", "dfnworks_166.dat", "benchmark_small_features.csv")
FAMILIES = {
    "sparse disks": {"count": 16, "size": 0.42, "orientation": "uniform"},
    "dense disks": {"count": 25, "size": 0.45, "orientation": "uniform"},
    "power law": {
        "count": 50,
        "size": {"distribution": "power-law", "exponent": 2.5, "min": 0.2, "max": 0.8},
        "orientation": "uniform",
    },
}


def networks(seeds):
    """Each family with equal transmissivities, and with log-normal ones a decade apart."""
    for seed in range(seeds):
        for name, family in FAMILIES.items():
            network = generate({"box": [0, 0, 0, 1, 1, 1], "connect": "x", "family": [family]}, seed)
            spread = 10 ** np.random.default_rng(seed).normal(size=len(network))
            yield f"{name} {seed}", network
            varied = Network(network.vertices, network.offsets, network.ids, network.box, {"transmissivity": spread})
            yield f"{name} {seed}, varied", varied


def on_reference(data, name):
    """These played no part in the estimate's constants. Their answers are for the fractures' bounding box."""
    network, known = read_network(data / "networks" / name), answer(data, name)
    low, high = (f"{known['axis']}{end}" for end in ("min", "max"))
    problem = Problem(boundaries=[Boundary(low, head=1), Boundary(high, head=0)])
    box = [network.vertices.min(axis=0), network.vertices.max(axis=0)]
    result, fine = (solve_adaptively(network, problem, rtol, box=box) for rtol in (RTOL, RTOL / 10))
    flow = result.solution.flow[low]
    return {
        "dofs": result.solution.report["dofs"],
        "estimate": result.estimate,
        "from_reference": flow / known["flow"] - 1,
        "from_finer_solve": flow / fine.solution.flow[low] - 1,
    }


def run(data, repeats):
    cases = {}
    for name, network in networks(repeats):
        truth = solve_adaptively(network, ALONG_X, RTOL / 20).solution.flow["xmin"]
        for order in (2, 3):
            result = solve_adaptively(network, ALONG_X, RTOL, order)
            error = abs(result.solution.flow["xmin"] / truth - 1)
            cases[f"{name}, order {order}"] = {"error": error, "estimate_over_error": result.estimate / error}
    ratios = [case["estimate_over_error"] for case in cases.values()]
    summary = {"cases": len(cases), "worst_error": max(case["error"] for case in cases.values())}
    cases |= {name: on_reference(data, name) for name in REFERENCES}
    return {**cases, "summary": {**summary, "least_median_most_ratio": np.quantile(ratios, [0, 0.5, 1]).tolist()}}
