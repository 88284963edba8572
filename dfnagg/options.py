"""The options of each stage, checked when made, and every default that the command line shares with the library.

It imports nothing heavy, so that `--help` can show them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from numbers import Integral
from typing import TYPE_CHECKING

from dfnagg.errors import InputError

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

MAX_FRACTURES = 1_000_000
MAX_CELLS = 50_000_000
MAX_UNKNOWNS = 4_000_000
DEFAULT_LAMBDA = 1.0
DEFAULT_ORDER, MAX_ORDER = 1, 8
#: The default order with --rtol, which reaches an accuracy soonest.
ADAPTIVE_ORDER = 3
#: A picture's width in pixels, and its elevation and azimuth in degrees.
DEFAULT_WIDTH, DEFAULT_VIEW = 1400, (22.0, -58.0)
DEFAULT_PARTICLES, DEFAULT_PATHS = 10_000, 1000

# The first of each is the default.
OPTIMIZERS = ("native", "gco")
COSTS = ("squared", "linear")
BASES = ("orthonormal", "monomial")
STABILIZATIONS = ("paper", "diagonal", "metric")
SOLVERS = ("auto", "cholmod", "superlu", "amg", "petsc")
MIXINGS = ("complete", "streamline")
SIDES = ("held", "closed")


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
    grade: float | None = None
    clip: "ArrayLike | None" = None

    def __post_init__(self) -> None:
        if self.grade is not None and not 1 <= self.grade < math.inf:
            raise InputError(f"--grade is how many times smaller cells are to be, such as 4, so not {self.grade}")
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
        if self.solver == "petsc" and find_spec("petsc4py") is None:
            raise InputError("the solver petsc needs petsc4py: install dfnagg's `petsc` extra, or use auto")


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
    #: Whether the report has a row for each fracture and each trace.
    tables: bool = True


@dataclass(frozen=True)
class Plan:
    """The options of all four stages."""

    meshing: Meshing
    merging: Merging
    method: Method
    extras: Extras


@dataclass(frozen=True)
class Release:
    """Where particles start. By default they enter with all the inflow, in proportion to it.

    `at` names boundaries, wells or the "sources" to keep to, and `uniform` spreads them evenly there. Instead they may
    fill the water in a `box` (its low and its high corner), or start at `points` in turn.
    """

    at: str | Sequence[str] = ()
    uniform: bool = False
    box: "ArrayLike | None" = None
    points: "ArrayLike | None" = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "at", (self.at,) if isinstance(self.at, str) else tuple(self.at))
        if bool(self.at or self.uniform) + (self.box is not None) + (self.points is not None) > 1:
            raise InputError("release the particles in one way: --from (perhaps --uniform), --box or --points")


@dataclass(frozen=True)
class Retention:
    """What holds a solute back, in metres and seconds. docs/transport.md gives the model."""

    retardation: float = 1.0
    wall_sorption: float = 0.0
    half_life: float | None = None
    matrix_porosity: float | None = None
    matrix_diffusivity: float | None = None
    matrix_retardation: float | None = None
    matrix_depth: float | None = None

    def __post_init__(self) -> None:
        given = {name: value for name, value in vars(self).items() if value is not None}
        for name, value in given.items():
            low, high = 0 if name == "wall_sorption" else 1e-60, 1 if name == "matrix_porosity" else 1e60
            if not low <= value <= high:
                raise InputError(f"--{name.replace('_', '-')} must be from {low:g} to {high:g}, not {value}")
        matrix = {name for name in given if name.startswith("matrix")}
        if matrix and not matrix >= {"matrix_porosity", "matrix_diffusivity"}:
            raise InputError("diffusion into the rock needs both --matrix-porosity and --matrix-diffusivity")


@dataclass(frozen=True)
class Tracking:
    """How many particles are followed and by which rules, and for how many of them the `paths` are kept."""

    particles: int | None = None
    seed: int = 0
    mixing: str = MIXINGS[0]
    backward: bool = False
    paths: int = 0
    release: Release = Release()
    retention: Retention = Retention()

    def __post_init__(self) -> None:
        counts = {"particles": (1 if self.particles is None else self.particles, 1)}
        for name, (value, least) in (counts | {"seed": (self.seed, 0), "paths": (self.paths, 0)}).items():
            if not isinstance(value, Integral) or int(value) < least:
                raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
        if self.mixing not in MIXINGS:
            raise InputError(f"the mixing must be one of {', '.join(MIXINGS)}, not {self.mixing!r}")


def has_cholmod() -> bool:
    try:
        import sksparse.cholmod  # noqa: F401
    except ImportError:
        return False
    return True
