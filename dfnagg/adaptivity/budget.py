"""The most unknowns that refinement may spend: as many as were asked for, or else as fit in memory."""

import math
from typing import NamedTuple

from dfnagg.flow.problem import Problem
from dfnagg.options import Accuracy
from dfnagg.runtime.memory import memory_limit

#: A steady solve with bounds takes at most about this many bytes for each unknown, meshes and results included.
_BYTES_PER_UNKNOWN = 1000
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
    def of(cls, accuracy: Accuracy, problem: Problem) -> "Budget":
        """The budget for refining a problem to an accuracy."""
        each = _BYTES_PER_UNKNOWN * (1 if problem.time is None else _TRANSIENT_FACTOR)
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
