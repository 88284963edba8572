"""Whether a mesh is fine enough for the random variation inside its fractures."""

import logging

import numpy as np

from dfnagg.flow.model.model import Model

log = logging.getLogger("dfnagg")

#: A cell is too large if the root of its area is over this many correlation lengths, by order; the last holds for
#: higher orders too. At a variance of 1, flows are then about 4% too high.
_LARGEST = {1: 0.4, 2: 1.0, 3: 1.4}
#: The share of the varying area that may lie in such cells.
_ALLOWED = 0.1


def warn_of_coarse_cells(model: Model) -> None:
    """Warn if cells are large beside the correlation length of a random field.

    A cell conducts about as its mean transmissivity does, which is more than its geometric mean.
    """
    ranks = model.ranks
    correlation_lengths = model.coefficients.correlation_lengths[model.mesh.sheet]
    is_varying = np.isfinite(correlation_lengths) & model.clusters.is_active_cell
    areas = np.where(is_varying, model.space.areas, 0.0)
    varying_area = ranks.sum(float(areas.sum()))
    if not varying_area:
        return
    largest_sizes = _LARGEST[min(model.method.order, max(_LARGEST))] * correlation_lengths
    is_coarse = np.sqrt(areas) > largest_sizes
    share = ranks.sum(float(areas[is_coarse].sum())) / varying_area
    if share > _ALLOWED:
        size, _ = ranks.range(largest_sizes[is_coarse])
        log.warning(
            f"{share:.0%} of the area that varies is in cells too large for its correlation length, so flows come out "
            f"too high, with too little channelling: use cells under {size:.3g} across after "
            "agglomerating, or `dfnagg run --rtol R`"
        )
