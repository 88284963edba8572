"""Each figure that the paper's text claims, beside the one measured here."""

from collections.abc import Iterable, Iterator

from study import Row, distinct, expected_error, rate, select, unmerged

Claim = tuple[str, str, str]


def _span(values: Iterable[float], form: str) -> str:
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(format(value, form) for value in ordered[:1] + ordered[-1:])) or "not run"


def _ratios(solves: list[Row], column: str, **wanted: object) -> list[float]:
    """A column over its value without agglomeration."""
    return [row[column] / unmerged(solves, row)[column] for row in select(solves, **wanted)]


def _savings(network: int, energies: list[Row], solves: list[Row]) -> Iterator[Claim]:
    merges, solves = select(energies, network=network, fracture=3), select(solves, network=network)
    for weight, cells, energy in ((0.25, "about 30%", "about 2%"), (1, "about 70%", "over 30%")):
        removed = (1 - ratio for ratio in _ratios(solves, "cells", lambda_=weight))
        yield f"Cells removed, λ = {weight}", cells, _span(removed, ".0%")
        saved = (row["energy_saved"] for row in select(merges, lambda_=weight))
        yield f"Energy saved on fracture 3, λ = {weight}", energy, _span(saved, ".1%")
    yield "Iterations on fracture 3", "a small number", _span((row["iterations"] for row in merges), "d")
    for orders, weight, claim in (
        ((1,), 0.25, "almost none"),
        ((1,), 1, "few"),
        ((2, 3), 0.25, "about 20%" if network == 2 else "no figure"),
        ((2, 3), 1, "about 50%"),
    ):
        fewer = (1 - ratio for order in orders for ratio in _ratios(solves, "dofs", order=order, lambda_=weight))
        yield f"Unknowns removed, k = {' and '.join(map(str, orders))}, λ = {weight}", claim, _span(fewer, ".0%")


def _matrices(solves: list[Row], growth: str, gain: str) -> Iterator[Claim]:
    yield "Non-zeros, λ = 1 over λ = 0", "no figure", _span(_ratios(solves, "nnz", lambda_=1), ".2f")
    yield "Density of the matrix, λ = 1 over λ = 0", "quite close", _span(_ratios(solves, "density", lambda_=1), ".1f")
    for order in distinct(solves, "order"):
        conditions = (row["condition"] for row in select(solves, order=order))
        yield f"Condition number, k = {order}", growth if order > 2 else "under control", _span(conditions, ".1e")
    for order in distinct(solves, "order"):
        ratios = _ratios(solves, "condition", order=order, lambda_=1)
        yield f"Condition number, λ = 1 over λ = 0, k = {order}", gain, _span(ratios, ".2g")
    for order in distinct(solves, "order"):
        worst = (max(row["projector_nabla"], row["projector_l2"]) for row in select(solves, order=order))
        yield f"Worst projector discrepancy, k = {order}", "grows with k", _span(worst, ".0e")
    ratios = _ratios(solves, "projector_l2", order=3, lambda_=1)
    yield "Worst L2 projector discrepancy, λ = 1 over λ = 0, k = 3", "under 1", _span(ratios, ".2g")


def network1(energies: list[Row], solves: list[Row]) -> Iterator[Claim]:
    """`solves` are those of one basis."""
    yield from _savings(1, energies, solves)
    solves = select(solves, network=1)
    for order in distinct(solves, "order"):
        curves = [select(solves, order=order, lambda_=weight) for weight in distinct(solves, "lambda")]
        rates = (
            _span((rate(curve[-2], curve[-1], error) for curve in curves if len(curve) > 1), ".2f")
            for error in ("error_l2", "error_h1")
        )
        yield f"Rates in L2; H1 between the two finest meshes, k = {order}", f"{order + 1}; {order}", "; ".join(rates)
    finest = [row for row in select(solves, mesh=solves[-1]["mesh"]) if row["lambda"]]
    for order in distinct(solves, "order"):
        for error, norm in (("error_l2", "L2"), ("error_h1", "H1")):
            ratios = (row[error] / expected_error(solves, row, error) for row in select(finest, order=order))
            claim = "slightly under 1" if order > 1 and norm == "H1" else "comparable"
            yield f"Measured over expected {norm} error, finest mesh, k = {order}", claim, _span(ratios, ".2f")
    ratios = (row["error_h1"] / expected_error(solves, row, "error_h1", "cells") for row in finest)
    yield "The same in H1 for every k, but rescaled by cells and not by unknowns", "no figure", _span(ratios, ".2f")
    growth = _span(_ratios(solves, "error_h1", mesh=solves[-1]["mesh"], lambda_=1), ".1f")
    yield "H1 error, λ = 1 over λ = 0, finest mesh", "the same magnitude", growth
    yield from _matrices(solves, "increases", "slightly under 1")


def network2(energies: list[Row], solves: list[Row], histograms: list[Row], line: list[Row]) -> Iterator[Claim]:
    """`solves` and `histograms` are those of one basis."""
    yield from _savings(2, energies, solves)
    solves = select(solves, network=2)
    for column, norm in (("norm_l2", "L2"), ("norm_h1", "H1")):
        change = max((abs(ratio - 1) for ratio in _ratios(solves, column)), default=0)
        yield f"Largest change in the head's {norm} norm with λ", "no figure", f"{change:.2%}"
    plain = [row["head"] for row in select(line, lambda_=0)]
    gap = max(
        abs(row["head"] - head)
        for weight in distinct(line, "lambda")
        for row, head in zip(select(line, lambda_=weight), plain, strict=True)
    )
    yield "Largest change in head along the line with λ, of a drop of 10", "none relevant", f"{gap:.2g}"
    yield from _matrices(solves, "increases rapidly", "well under 1")
    histograms = select(histograms, network=2, mesh=solves[-1]["mesh"], order=3, projector="l2")
    for weight in distinct(histograms, "lambda"):
        bins = select(histograms, lambda_=weight)
        bad, cells = sum(row["cells"] for row in bins if row["below"] > 2e-5), sum(row["cells"] for row in bins)
        what = f"Cells with an L2 projector discrepancy over 1e-5, finest mesh, k = 3, λ = {weight}"
        yield what, "under 0.1%", f"{bad / cells:.2%} ({bad} cells)"


def quality(qualities: list[Row]) -> Iterator[Claim]:
    """`qualities` are those of one network."""
    for column, what in (("quality_mean", "Mean"), ("quality_min", "Least")):
        spans = (_span((row[column] for row in select(qualities, lambda_=weight)), ".2f") for weight in (0, 1))
        yield f"{what} rho at λ = 0; at λ = 1", "more regular cells", "; ".join(spans)


def cure(solves: list[Row]) -> Iterator[Claim]:
    """`solves` are those of one network."""
    solves = select(solves, basis="orthonormal", order=3)
    conditions = _span((row["condition"] for row in solves), ".1e")
    yield "Condition number, k = 3, orthonormal basis", "another basis should help", conditions
    worst = _span((max(row["projector_nabla"], row["projector_l2"]) for row in solves), ".0e")
    yield "Worst projector discrepancy, k = 3, orthonormal basis", "another basis should help", worst
