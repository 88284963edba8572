"""The options of each stage, checked when made, and every default that the command line shares with the library.

It imports nothing heavy, so that `--help` can show them.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from dfnagg.errors import InputError

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

MAX_FRACTURES = 1_000_000
MAX_CELLS = 50_000_000
MAX_UNKNOWNS = 2_000_000
DEFAULT_LAMBDA = 1.0
DEFAULT_ORDER, MAX_ORDER = 1, 8
#: The default order with --rtol, which reaches an accuracy soonest.
ADAPTIVE_ORDER = 3
#: A picture's width in pixels, and its elevation and azimuth in degrees.
DEFAULT_WIDTH, DEFAULT_VIEW = 1400, (22.0, -58.0)

# The first of each is the default.
OPTIMIZERS = ("native", "gco")
COSTS = ("squared", "linear")
BASES = ("orthonormal", "monomial")
STABILIZATIONS = ("paper", "diagonal", "metric")
SOLVERS = ("auto", "cholmod", "superlu", "amg")


@dataclass(frozen=True)
class Reading:
    """The keywords of `read_network`."""

    ellipses: bool = False
    degrees: bool = False
    extrude: float | None = None
    sort_vertices: bool = False
    max_fractures: int = MAX_FRACTURES

    def __post_init__(self) -> None:
        if self.extrude is not None and not 0 < self.extrude < math.inf:
            raise InputError(f"--extrude must be a positive, finite height, not {self.extrude}")


@dataclass(frozen=True)
class Meshing:
    """The keywords of `mesh_network` that decide the mesh."""

    size: float | None = None
    max_area: float | None = None
    triangles: int | None = None
    box: "ArrayLike | None" = None
    tolerance: float | None = None
    max_cells: int = MAX_CELLS

    def __post_init__(self) -> None:
        given = {f"--{name.replace('_', '-')}": value for name, value in self._sizes().items()}
        if len(given) > 1:
            raise InputError(f"give only one of {' and '.join(given)}")
        for flag, value in given.items():
            if not 0 < value < math.inf:
                raise InputError(f"{flag} must be a positive, finite number, not {value}")

    def _sizes(self) -> dict[str, float]:
        sizes = {"size": self.size, "max_area": self.max_area, "triangles": self.triangles}
        return {name: value for name, value in sizes.items() if value is not None}

    @property
    def fineness(self) -> tuple[str, float] | None:
        """Which of `size`, `max_area` and `triangles` is given, and its value."""
        for name, value in self._sizes().items():
            return name, int(value) if name == "triangles" else float(value)
        return None


@dataclass(frozen=True)
class Merging:
    """The keywords of `agglomerate` that decide the mesh."""

    lambda_: float | None = None
    keep: float | None = None
    optimizer: str = OPTIMIZERS[0]
    cost: str = COSTS[0]
    nested: bool = False

    def __post_init__(self) -> None:
        if self.optimizer not in OPTIMIZERS or self.cost not in COSTS:
            raise InputError(
                f"the optimizer is native or gco, and the cost squared or linear; not {self.optimizer} and {self.cost}"
            )
        if self.keep is not None:
            if self.lambda_ is not None:
                raise InputError("give only one of --lambda and --keep")
            if (self.optimizer, self.cost) != (OPTIMIZERS[0], COSTS[0]):
                raise InputError("--optimizer and --cost belong to --lambda, and do not apply to --keep")
            if not 0 < self.keep <= 1:
                raise InputError(f"--keep is the share of cells to leave, above 0 and at most 1, not {self.keep}")
        if self.lambda_ is not None and not 0 <= self.lambda_ <= 1:
            raise InputError(f"--lambda must be from 0 to 1, not {float(self.lambda_)}")


@dataclass(frozen=True)
class Method:
    """The order of the elements, the basis of their moments, their stabilization, and the linear solver."""

    order: int = DEFAULT_ORDER
    basis: str = BASES[0]
    stabilization: str = STABILIZATIONS[0]
    solver: str = SOLVERS[0]

    def __post_init__(self) -> None:
        if self.order not in range(1, MAX_ORDER + 1):
            raise InputError(f"the order must be a whole number from 1 to {MAX_ORDER}, not {self.order!r}")
        object.__setattr__(self, "order", int(self.order))
        for name, choices in (("basis", BASES), ("stabilization", STABILIZATIONS), ("solver", SOLVERS)):
            if getattr(self, name) not in choices:
                raise InputError(f"the {name} must be one of {', '.join(choices)}, not {getattr(self, name)!r}")
        if self.solver == "cholmod" and not has_cholmod():
            raise InputError("the solver cholmod needs scikit-sparse: install dfnagg's `cholmod` extra, or use auto")


@dataclass(frozen=True)
class Accuracy:
    """The relative accuracy to refine to, and the most unknowns to spend on it."""

    rtol: float
    max_unknowns: int = MAX_UNKNOWNS

    def __post_init__(self) -> None:
        if not 0 < self.rtol < 1:
            raise InputError(f"--rtol is a relative accuracy between 0 and 1, such as 0.005, not {self.rtol}")


@dataclass(frozen=True)
class Extras:
    """What a solve finds besides the head and the flows."""

    diagnostics: bool = False
    bounds: bool = True


@dataclass(frozen=True)
class Plan:
    """The options of all four stages."""

    meshing: Meshing
    merging: Merging
    method: Method
    extras: Extras


def has_cholmod() -> bool:
    try:
        import sksparse.cholmod  # noqa: F401
    except ImportError:
        return False
    return True
