"""The error estimate of `--rtol` against the true error, on generated networks solved twenty times more accurately."""

import numpy as np

from benchmarks.measure import ALONG_X
from dfnagg import Network, generate, solve_adaptively

RTOL = 0.005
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
    return {**cases, "summary": {**summary, "least_median_most_ratio": np.quantile(ratios, [0, 0.5, 1]).tolist()}}
