"""Draw one chart from one table: charts.py TABLE.csv CHART.png, where the chart's name chooses what is drawn."""

import math
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter
from study import Row, distinct, expected_error, optimal_rate, rate, read_table, select

NORMS = {"error_l2": "$L^2$", "error_h1": "$H^1$"}
COLOURS = ("#0072b2", "#009e73", "#d55e00", "#cc79a7", "#e69f00")
MARKERS = "os^Dv"


def _style(number: int) -> tuple[str, str]:
    return COLOURS[number % len(COLOURS)], MARKERS[number % len(MARKERS)]


def convergence(rows: list[Row]) -> Figure:
    rows = select(rows, network=1, basis=rows[0]["basis"])
    orders = distinct(rows, "order")
    figure = Figure((4.2 * len(orders), 7), layout="constrained")
    for (error, norm), panels in zip(NORMS.items(), figure.subplots(2, len(orders), squeeze=False), strict=True):
        for order, axes in zip(orders, panels, strict=True):
            for number, weight in enumerate(distinct(rows, "lambda")):
                curve, (colour, marker) = select(rows, order=order, lambda_=weight), _style(number)
                label = f"λ = {weight}" + (f", rate {rate(curve[-2], curve[-1], error):.2f}" if len(curve) > 1 else "")
                dofs, errors = np.array([(row["dofs"], row[error]) for row in curve]).T
                axes.loglog(dofs, errors, color=colour, marker=marker, label=label)
            best = optimal_rate(order, error)
            axes.loglog(dofs, errors[0] / 2 * (dofs[0] / dofs) ** (best / 2), "k:", label=f"optimal rate {best}")
            axes.set(title=f"k = {order}", xlabel="unknowns", ylabel=f"{norm} error")
            axes.xaxis.set_minor_formatter(NullFormatter())
            axes.legend(frameon=False, fontsize=9)
    return figure


def expected(rows: list[Row]) -> Figure:
    rows = select(rows, network=1, basis=rows[0]["basis"])
    rows, orders = select(rows, mesh=rows[-1]["mesh"]), distinct(rows, "order")
    figure = Figure((4.2 * len(orders), 6.5), layout="constrained")
    for (error, norm), panels in zip(NORMS.items(), figure.subplots(2, len(orders), squeeze=False), strict=True):
        for order, axes in zip(orders, panels, strict=True):
            cases = select(rows, order=order)
            places = np.arange(len(cases))
            axes.bar(places - 0.2, [row[error] for row in cases], 0.4, color=COLOURS[0], label="measured")
            forecasts = [expected_error(rows, row, error) for row in cases]
            axes.bar(places + 0.2, forecasts, 0.4, color="0.7", label="expected")
            axes.set_xticks(places, [f"λ = {row['lambda']}\n{row['dofs']:,} unknowns" for row in cases], fontsize=8)
            axes.set(title=f"k = {order}", ylabel=f"{norm} error")
            axes.ticklabel_format(axis="y", scilimits=(0, 0))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure


def line(rows: list[Row]) -> Figure:
    figure = Figure((7, 6), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    plain = np.array([row["head"] for row in select(rows, lambda_=0)])
    for number, weight in enumerate(distinct(rows, "lambda")):
        distance, head = np.array([(row["distance"], row["head"]) for row in select(rows, lambda_=weight)]).T
        dashes = ("-", "--", ":")[number % 3]
        above.plot(distance, head, dashes, color=_style(number)[0], linewidth=2, label=f"λ = {weight}")
        below.plot(distance, head - plain, color=_style(number)[0], linewidth=1)
    above.set(ylabel="head")
    above.legend(frameon=False)
    below.set(xlabel="distance along the line", ylabel="difference from λ = 0")
    return figure


def discrepancies(rows: list[Row]) -> Figure:
    rows = select(rows, network=2, mesh=rows[-1]["mesh"], order=rows[-1]["order"])
    bases, weights = distinct(rows, "basis"), distinct(rows, "lambda")
    filled = [row["below"] for row in rows if row["cells"]]
    decades = np.arange(round(math.log10(min(filled))) - 1, round(math.log10(max(filled))) + 1)
    figure = Figure((5.5 * len(bases) + 2, 1.5 + 0.42 * len(decades)), layout="constrained")
    panels = figure.subplots(1, 2 * len(bases), sharex=True, sharey=True).reshape(-1, 2)
    for basis, pair in zip(bases, panels, strict=True):
        for (projector, symbol), axes in zip({"l2": r"\Pi^0", "nabla": r"\Pi^\nabla"}.items(), pair, strict=True):
            for number, weight in enumerate(weights):
                bins = [row for row in select(rows, basis=basis, projector=projector, lambda_=weight) if row["cells"]]
                places = np.log10([row["below"] for row in bins]) - 0.95 + 0.9 * (number + 0.5) / len(weights)
                counts = [row["cells"] for row in bins]
                bars = axes.barh(places, counts, 0.9 / len(weights), color=_style(number)[0], label=f"λ = {weight}")
                axes.bar_label(bars, [f"{count:,}" for count in counts], fontsize=7, padding=2)
            axes.set(xscale="log", xlim=(0.5, 10 * max(row["cells"] for row in rows)))
            axes.set_title(f"$|{symbol} D - I|$, {basis} basis")
            axes.set_yticks(decades, [f"$10^{{{decade}}}$" for decade in decades])
    for axes in panels.ravel():
        axes.set_xlabel("cells")
    panels[-1, -1].legend(frameon=False, loc="upper right")
    return figure


CHARTS: dict[str, Callable[[list[Row]], Figure]] = {
    chart.__name__: chart for chart in (convergence, expected, line, discrepancies)
}

if __name__ == "__main__":
    table, chart = map(Path, sys.argv[1:])
    CHARTS[chart.stem](read_table(table)).savefig(chart, dpi=110)
