"""Whether a mesh is fine enough for the variation inside its fractures."""

import logging

import numpy as np

from dfnagg.flow.model.model import Model

log = logging.getLogger("dfnagg")

#: A cell is too large if the root of its area is over this many correlation lengths: at order 1, 2 and above. At a
#: variance of 1, flows are then about 4% too high.
_LARGEST = 0.4, 1.0, 1.4
#: The share of the varying area that may lie in such cells.
_ALLOWED = 0.1


def warn_of_coarse_cells(model: Model) -> None:
    """A cell conducts about as its mean transmissivity does, which is more than its geometric mean."""
    lengths, ranks = model.coefficients.correlation_lengths[model.mesh.sheet], model.ranks
    areas = model.space.areas * (np.isfinite(lengths) & model.clusters.active_cells)
    if not (total := ranks.sum(float(areas.sum()))):
        return
    wanted = _LARGEST[min(model.method.order, 3) - 1] * lengths
    coarse = np.sqrt(areas) > wanted
    if (share := ranks.sum(float(areas[coarse].sum())) / total) > _ALLOWED:
        log.warning(
            f"{share:.0%} of the area that varies is in cells too large for its correlation length, so flows come out "
            f"too high, with too little channelling: use cells under {ranks.range(wanted[coarse])[0]:.3g} across after "
            "agglomerating, or `dfnagg run --rtol R`"
        )
