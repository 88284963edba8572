"""How far rounding makes the projectors of each cell miss the polynomials that they should reproduce.

The error of a projector P is the spectral norm of P D - I, where D holds the dofs of the polynomials.
"""

import logging
from typing import Any

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.flow.model.model import Model
from dfnagg.flow.results.restriction import on_given_cells
from dfnagg.vem.element import Elements

log = logging.getLogger("dfnagg")

#: The names of the H1 and the L2 projector, in the order of `Elements.discrepancies`.
_PROJECTORS = ("nabla", "l2")
#: A projector that misses polynomials by more than this is worth a warning.
_POOR_PROJECTOR = 1e-5
#: The lowest decade of the distribution, which also counts all that is below it.
_LOWEST_DECADE = -17


def projector_errors(model: Model) -> tuple[dict[str, Floats], dict[str, Any]]:
    """The errors of both projectors, as arrays on the given cells and as figures for the report."""
    spaces = (model.space, *model.inactive.spaces(model.method, model.space.jobs))
    # A row for each cell of the model, and then for each inactive cell.
    errors = np.vstack([space.tabulate(Elements.discrepancies, (2,), "checking projectors") for space in spaces])
    _warn_of_poor_projectors(model, errors.max(axis=1))

    by_name = {name: errors[:, column].copy() for column, name in enumerate(_PROJECTORS)}
    figures = {
        **{name: float(values.max()) for name, values in by_name.items()},
        "median": {name: float(np.median(values)) for name, values in by_name.items()},
        "distribution": _count_by_decade(errors),
    }
    solved = {f"projector_error_{name}": values[: model.mesh.cells] for name, values in by_name.items()}
    inactive = {f"projector_error_{name}": values[model.mesh.cells :] for name, values in by_name.items()}
    return on_given_cells(model, solved, inactive), {"projector_error": figures}


def _count_by_decade(errors: Floats) -> list[dict[str, float]]:
    """A row for each decade of error, with its limits and the count of cells for each projector."""
    decades = np.floor(np.log10(errors.clip(1e-17, 1e17))).astype(np.int64)
    rows = []
    for power in range(int(decades.min()), int(decades.max()) + 1):
        low = 10.0**power if power > _LOWEST_DECADE else 0.0
        counts = (decades == power).sum(axis=0).tolist()
        rows.append({"from": low, "to": 10.0 ** (power + 1), **dict(zip(_PROJECTORS, counts, strict=True))})
    return rows


def _warn_of_poor_projectors(model: Model, errors: Floats) -> None:
    poor = int((errors > _POOR_PROJECTOR).sum())
    if poor:
        cell = np.append(model.parent, model.inactive.parent)[errors.argmax()]
        advice = "the orthonormal basis avoids this" if model.method.basis == "monomial" else "use a lower order"
        log.warning(
            f"projectors miss polynomials by over {_POOR_PROJECTOR:g} on {poor:,} of {len(errors):,} cells, at worst "
            f"by {errors.max():.1e} on cell {cell} of fracture {model.given.fracture[cell]}: {advice}"
        )
