"""The most unknowns that refinement may spend: as many as were asked for, or else as fit in memory."""

import math
from typing import NamedTuple

from dfnagg.flow.problem import Problem
from dfnagg.options import Accuracy
from dfnagg.runtime.memory import memory_limit

#: A steady solve with bounds takes about this many bytes for each unknown at orders 1, 2 and 3, meshes and results
#: included. Beyond, they grow in proportion to the order.
_BYTES_PER_UNKNOWN = (1500, 850, 950)
#: The same for a vertex off the backbone.
_BYTES_PER_MINOR_POINT = 270
#: A solve takes this many times more if its bounds have dual problems, as the linear solver is then kept.
_DUAL_FACTOR = 1.35
#: A transient one takes this many times more, as it is compared with a solve at another order.
_TRANSIENT_FACTOR = 3
#: The bytes that the process takes before any work.
_BYTES_AT_START = 4e8
#: The limit where the memory is not known.
_UNKNOWNS_BY_GUESS = 4_000_000
#: The least limit, however little memory there is.
_LEAST_UNKNOWNS = 100_000


class Budget(NamedTuple):
    """A limit on the unknowns."""

    unknowns: int
    bytes_per_unknown: int
    #: What set the limit, as the end of a sentence, if the user did not.
    origin: str = ""

    @classmethod
    def of(cls, accuracy: Accuracy, problem: Problem, order: int, minor_share: float = 0.0) -> "Budget":
        """The budget for refining a problem at an order, if this share of the unknowns are vertices off a backbone."""
        solved = _BYTES_PER_UNKNOWN[min(order, 3) - 1] * max(order / 3, 1)
        if problem.time is not None:
            solved *= _TRANSIENT_FACTOR
        elif not _is_between_two_heads(problem):
            solved *= _DUAL_FACTOR
        each = int((1 - minor_share) * solved + minor_share * _BYTES_PER_MINOR_POINT)
        if accuracy.max_unknowns is not None:
            return cls(accuracy.max_unknowns, each)
        memory, cause = memory_limit()
        if memory == math.inf:
            return cls(_UNKNOWNS_BY_GUESS, each)
        unknowns = max(float(f"{(memory - _BYTES_AT_START) / each:.3g}"), _LEAST_UNKNOWNS)
        return cls(int(unknowns), each, f", as {cause} {memory / 1e9:.3g} GB")

    def __str__(self) -> str:
        return f"--max-unknowns is {self.unknowns:,}{self.origin}"

    def cost_of(self, unknowns: float) -> str:
        """A predicted number of unknowns and their memory, in words."""
        gigabytes = (_BYTES_AT_START + unknowns * self.bytes_per_unknown) / 1e9
        return f"{int(float(f'{unknowns:.2g}')):,} unknowns and {float(f'{gigabytes:.2g}'):,g} GB"


def _is_between_two_heads(problem: Problem) -> bool:
    """Whether at most two constant heads drive the flow, which is then its own dual."""
    are_plain = all(isinstance(each.head, float) and each.conductance is None for each in problem.conditions)
    return are_plain and len(problem.conditions) <= 2 and not problem.wells and not problem.source
