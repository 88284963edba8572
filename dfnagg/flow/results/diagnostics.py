"""How far the projectors miss polynomials."""

import logging
from typing import Any

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.flow.model.model import Model
from dfnagg.flow.results.restriction import on_given_cells
from dfnagg.vem.element import Elements

log = logging.getLogger("dfnagg")

#: A projector that misses polynomials by more than this is worth a warning.
_POOR_PROJECTOR = 1e-5


def projector_errors(model: Model) -> tuple[dict[str, Floats], dict[str, Any]]:
    """The cell arrays of both discrepancies, and for the report their maxima and their count of cells by decade."""
    spaces, solved = (model.space, *model.inactive.spaces(model.method, model.space.jobs)), model.mesh.cells
    errors = np.vstack([space.tabulate(Elements.discrepancies, (2,), "checking projectors") for space in spaces])
    named = {"nabla": errors[:, 0].copy(), "l2": errors[:, 1].copy()}
    _warn_of_poor_projectors(model, errors.max(axis=1))
    decades = np.floor(np.log10(errors.clip(1e-17, 1e17))).astype(np.int64)
    distribution = [
        {"from": 10.0**power if power > -17 else 0.0, "to": 10.0 ** (power + 1)}
        | dict(zip(named, (decades == power).sum(axis=0).tolist(), strict=True))
        for power in range(int(decades.min()), int(decades.max()) + 1)
    ]
    figures = {name: float(values.max()) for name, values in named.items()}
    medians = {name: float(np.median(values)) for name, values in named.items()}
    arrays, inactive = (
        {f"projector_error_{name}": values[cells] for name, values in named.items()}
        for cells in (slice(solved), slice(solved, None))
    )
    return on_given_cells(model, arrays, inactive), {
        "projector_error": {**figures, "median": medians, "distribution": distribution}
    }


def _warn_of_poor_projectors(model: Model, errors: Floats) -> None:
    poor = int((errors > _POOR_PROJECTOR).sum())
    if poor:
        cell = np.append(model.parent, model.inactive.parent)[errors.argmax()]
        log.warning(
            f"projectors miss polynomials by over {_POOR_PROJECTOR:g} on {poor:,} of {len(errors):,} cells, at worst "
            f"by {errors.max():.1e} on cell {cell} of fracture {model.given.fracture[cell]}: "
            + ("the orthonormal basis avoids this" if model.method.basis == "monomial" else "use a lower order")
        )
