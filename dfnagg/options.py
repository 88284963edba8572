"""The options of each stage as records that check themselves, and the defaults of the library and the command line.

This module imports nothing heavy, so that `--help` can show the defaults.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.util import find_spec
from numbers import Integral
from typing import TYPE_CHECKING

from dfnagg.errors import InputError

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

# The default limits on the size of a job.
MAX_FRACTURES = 1_000_000
MAX_CELLS = 50_000_000

#: With no size given, an average fracture gets about this many triangles.
DEFAULT_TRIANGLES = 60
#: The weight of the smoothness term in the energy that agglomeration minimises.
DEFAULT_LAMBDA = 1.0
#: The polynomial order of the virtual elements.
DEFAULT_ORDER = 1
MAX_ORDER = 8
#: The default order with --rtol. Of all orders, it reaches a given accuracy soonest.
ADAPTIVE_ORDER = 3
#: What `run` takes when no size, grade, merging or order is asked for: the triangles on an average fracture, the grade
#: and the order. With the graph cut, they give flows to about 1% for the cost of a uniform mesh at order 1.
PLAIN_TRIANGLES = 8
PLAIN_GRADE = 2.0
PLAIN_ORDER = 2
#: A picture's width in pixels.
DEFAULT_WIDTH = 1400
#: The elevation and the azimuth of a 3D picture, in degrees.
DEFAULT_VIEW = (22.0, -58.0)
#: Particles resolve travel times to about half of this, however fine the mesh is.
LEAST_TRAVEL_RTOL = 0.002
DEFAULT_PARTICLES = 10_000
#: The number of particles whose paths `track --paths` keeps.
DEFAULT_PATHS = 1000

# The choices of each option. The first is the default.
OPTIMIZERS = ("native", "gco")
COSTS = ("squared", "linear")
BASES = ("orthonormal", "monomial")
STABILIZATIONS = ("paper", "diagonal", "metric")
SOLVERS = ("auto", "cholmod", "superlu", "amg", "petsc")
MIXINGS = ("complete", "streamline")
SIDES = ("held", "closed")

#: The least and the greatest value of a field of `Retention`, and the fields that have other limits.
_RETENTION_RANGE = (1e-60, 1e60)
_OTHER_RETENTION_RANGES = {"wall_sorption": (0.0, 1e60), "matrix_porosity": (1e-60, 1.0)}


def _flag(field: str) -> str:
    """The command-line option that sets a field."""
    return "--" + field.replace("_", "-")


def _check_choice(name: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f"the {name} must be one of {', '.join(choices)}, not {value!r}")


def _check_count(name: str, value: object, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")


@dataclass(frozen=True)
class Reading:
    """How a network file is read: the keywords of `read_network`."""

    ellipses: bool = False  # CSV rows of nine numbers are PorePy's ellipses, and not triangles
    degrees: bool = False  # the ellipses' angles are in degrees, and not radians
    extrude: float | None = None  # the height of the walls that are made from a 2D trace map
    sort_vertices: bool = False  # order each outline's vertices round its centre
    max_fractures: int = MAX_FRACTURES

    def __post_init__(self) -> None:
        if self.extrude is not None and not 0 < self.extrude < math.inf:
            raise InputError(f"--extrude must be a positive, finite height, not {self.extrude}")


@dataclass(frozen=True)
class Meshing:
    """The keywords of `mesh_network` that decide the mesh. At most one of the first three is given."""

    size: float | None = None  # the edge of an equilateral triangle of the largest area
    max_area: float | None = None  # of a triangle
    triangles: int | None = None  # about this many on each fracture
    box: "ArrayLike | None" = None  # its low and its high corner
    tolerance: float | None = None  # the widest gap between fractures that is closed
    max_cells: int = MAX_CELLS
    grade: float | None = None  # how many times smaller the cells are at singular points
    clip: "ArrayLike | None" = None  # rows (a, b, c, d), each keeping ax + by + cz <= d

    def __post_init__(self) -> None:
        if self.grade is not None and not 1 <= self.grade < math.inf:
            raise InputError(f"--grade is how many times smaller cells are to be, such as 4, so not {self.grade}")
        given = {_flag(name): value for name, value in self._given_sizes().items()}
        if len(given) > 1:
            raise InputError(f"give only one of {' and '.join(given)}")
        for flag, value in given.items():
            if not 0 < value < math.inf:
                raise InputError(f"{flag} must be a positive, finite number, not {value}")

    def _given_sizes(self) -> dict[str, float]:
        sizes = {"size": self.size, "max_area": self.max_area, "triangles": self.triangles}
        return {name: value for name, value in sizes.items() if value is not None}

    @property
    def fineness(self) -> tuple[str, float] | None:
        """The name and the value of whichever of `size`, `max_area` and `triangles` is given."""
        if self.size is not None:
            return "size", float(self.size)
        if self.max_area is not None:
            return "max_area", float(self.max_area)
        if self.triangles is not None:
            return "triangles", int(self.triangles)
        return None


@dataclass(frozen=True)
class Merging:
    """The keywords of `agglomerate` that decide the mesh."""

    lambda_: float | None = None  # the weight of the smoothness term in the graph cut, from 0 to 1
    keep: float | None = None  # instead of the graph cut, merge greedily until this share of the cells is left
    optimizer: str = OPTIMIZERS[0]  # of the graph cut
    cost: str = COSTS[0]  # the graph cut's data cost: 1 - rho^2 or 1 - rho, for a cell of quality rho
    nested: bool = False  # every new cell is an exact union of old ones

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
        _check_choice("basis", self.basis, BASES)
        _check_choice("stabilization", self.stabilization, STABILIZATIONS)
        _check_choice("solver", self.solver, SOLVERS)
        if self.solver == "cholmod" and not has_cholmod():
            raise InputError("the solver cholmod needs scikit-sparse: install dfnagg's `cholmod` extra, or use auto")
        if self.solver == "petsc" and find_spec("petsc4py") is None:
            raise InputError("the solver petsc needs petsc4py: install dfnagg's `petsc` extra, or use auto")


@dataclass(frozen=True)
class Accuracy:
    """The relative accuracy to refine to, and the most unknowns to spend on it."""

    rtol: float
    max_unknowns: int | None = None  # by default as many as fit in memory
    travel_times: bool = False  # the quantiles of the travel time must have that accuracy too
    all_fractures: bool = False  # every fracture gets a flow, however little it matters

    def __post_init__(self) -> None:
        if not 0 < self.rtol < 1:
            raise InputError(f"--rtol is a relative accuracy between 0 and 1, such as 0.005, not {self.rtol}")
        if self.travel_times and self.rtol < LEAST_TRAVEL_RTOL:
            raise InputError(f"with --travel-times, --rtol must be at least {LEAST_TRAVEL_RTOL:g}, not {self.rtol}")


@dataclass(frozen=True)
class Extras:
    """What a solve finds besides the head and the flows."""

    diagnostics: bool = False  # the condition number, and the errors of the projectors
    bounds: bool = True  # intervals that hold the true values
    tables: bool = True  # a row in the report for each fracture and each trace


@dataclass(frozen=True)
class Plan:
    """The options of all four stages."""

    meshing: Meshing
    merging: Merging
    method: Method
    extras: Extras
    #: About how many triangles an average fracture gets if no size is given.
    default_triangles: int = DEFAULT_TRIANGLES
    #: Whether a first look may choose another order than the method's.
    chooses_order: bool = False

    def with_plain_defaults(self) -> "Plan":
        """The plan of a `run` that was given no order. Unless a mesh or a merging is asked for, both are chosen too."""
        if self.meshing.fineness is not None or self.meshing.grade is not None or self.merging != Merging():
            return self
        return replace(
            self,
            meshing=replace(self.meshing, grade=PLAIN_GRADE),
            merging=Merging(DEFAULT_LAMBDA),
            method=replace(self.method, order=PLAIN_ORDER),
            default_triangles=PLAIN_TRIANGLES,
        )


@dataclass(frozen=True)
class Release:
    """Where particles start. By default they enter with all the inflow, in proportion to it.

    `at` restricts the release to the named boundaries or wells, or to the "sources". `uniform` spreads the particles
    evenly over the inflow. Alternatively they fill the water in a `box` (its low and its high corner), or start at
    `points` in turn.
    """

    at: str | Sequence[str] = ()
    uniform: bool = False
    box: "ArrayLike | None" = None
    points: "ArrayLike | None" = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "at", (self.at,) if isinstance(self.at, str) else tuple(self.at))
        ways = [bool(self.at or self.uniform), self.box is not None, self.points is not None]
        if ways.count(True) > 1:
            raise InputError("release the particles in one way: --from (perhaps --uniform), --box or --points")


@dataclass(frozen=True)
class Retention:
    """The sorption, decay and matrix diffusion of a solute, in SI units. docs/transport.md gives the model."""

    retardation: float = 1.0  # multiplies advective times
    wall_sorption: float = 0.0  # K_a in m, which adds 2 K_a / aperture to the retardation
    half_life: float | None = None  # in s
    matrix_porosity: float | None = None
    matrix_diffusivity: float | None = None  # in the rock's pores, in m^2/s
    matrix_retardation: float | None = None  # by default 1
    matrix_depth: float | None = None  # from each wall, in m; by default unlimited

    def __post_init__(self) -> None:
        given = {name: value for name, value in vars(self).items() if value is not None}
        for name, value in given.items():
            low, high = _OTHER_RETENTION_RANGES.get(name, _RETENTION_RANGE)
            if not low <= value <= high:
                raise InputError(f"{_flag(name)} must be from {low:g} to {high:g}, not {value}")
        has_matrix = any(name.startswith("matrix") for name in given)
        if has_matrix and (self.matrix_porosity is None or self.matrix_diffusivity is None):
            raise InputError("diffusion into the rock needs both --matrix-porosity and --matrix-diffusivity")


@dataclass(frozen=True)
class Tracking:
    """The options of particle tracking."""

    particles: int | None = None  # by default `DEFAULT_PARTICLES`, or one from each point of the release
    seed: int = 0
    mixing: str = MIXINGS[0]  # the rule by which a particle leaves a trace
    backward: bool = False  # go against the flow
    paths: int = 0  # the paths of this many particles are kept
    release: Release = Release()
    retention: Retention = Retention()

    def __post_init__(self) -> None:
        if self.particles is not None:
            _check_count("particles", self.particles, least=1)
        _check_count("seed", self.seed, least=0)
        _check_count("paths", self.paths, least=0)
        _check_choice("mixing", self.mixing, MIXINGS)


def has_cholmod() -> bool:
    """Whether scikit-sparse is installed and its CHOLMOD library loads."""
    try:
        import sksparse.cholmod  # noqa: F401
    except ImportError:
        return False
    return True
