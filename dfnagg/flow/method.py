"""The numerical choices of a solve."""

from dataclasses import dataclass

from dfnagg.errors import InputError

MAX_ORDER = 8
BASES = ("orthonormal", "monomial")
STABILIZATIONS = ("paper", "diagonal")
SOLVERS = ("auto", "cholmod", "superlu", "amg")


@dataclass(frozen=True)
class Method:
    """The order of the elements, the basis of their moments, their stabilization, and the linear solver."""

    order: int = 1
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


def has_cholmod() -> bool:
    try:
        import sksparse.cholmod  # noqa: F401
    except ImportError:
        return False
    return True
