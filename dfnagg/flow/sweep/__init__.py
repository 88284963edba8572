"""Many steady scenarios on one mesh."""

from dfnagg.flow.sweep.study import Swept, sweep

__all__ = ["Swept", "sweep"]
