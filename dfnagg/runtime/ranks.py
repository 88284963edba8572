"""The MPI processes that share one solve: what they tell each other, and how they end together when one fails."""

import math
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, reduce
from typing import Any, NamedTuple, NoReturn, TypeVar

from dfnagg.errors import InputError

Value = TypeVar("Value")

#: Where Open MPI, MPICH and Slurm say how many processes they started.
_LAUNCHED = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
#: The seconds that a rank which failed inside a library's collective call waits for the others to fail there too.
_PATIENCE = 10.0
#: The seconds that ranks which cannot meet give each other to end. Open MPI's SIGKILL follows its SIGTERM after one.
_GRACE = 0.5


class Failure(NamedTuple):
    """What to tell the user, and the exit status."""

    message: str
    status: int


class FailedElsewhere(BaseException):
    """Unwinds the ranks that learn of another's failure."""


class Ranks:
    """The collective operations of MPI. Without a communicator there is just this process, and they do nothing.

    Every rank must make the same calls in the same order. Each call starts by meeting the others, which is where a
    rank that has failed is waiting to say so.
    """

    def __init__(self, communicator: Any = None) -> None:
        self.communicator = communicator
        self.number: int = 0 if communicator is None else communicator.rank
        self.count: int = 1 if communicator is None else communicator.size
        self._failure: Failure | None = None
        self._is_in_library = False

    def gather(self, value: Value) -> list[Value]:
        """Every rank's value."""
        return self._meet().allgather(value) if self.count > 1 else [value]

    def exchange(self, values: Sequence[Value]) -> list[Value]:
        """Send each rank its value, and get what each has for this one."""
        if self.count == 1:
            return list(values)
        for_others = [None if rank == self.number else value for rank, value in enumerate(values)]
        received: list[Value] = self._meet().alltoall(for_others)
        received[self.number] = values[self.number]
        return received

    def collect(self, value: Value) -> list[Value]:
        """Every rank's value on the first rank, and nothing on the others."""
        return (self._meet().gather(value) or []) if self.count > 1 else [value]

    def broadcast(self, value: Any) -> Any:
        """The first rank's value."""
        return self._meet().bcast(value) if self.count > 1 else value

    def scatter(self, values: Sequence[Value]) -> Value:
        """This rank's item of the first rank's values."""
        return self._meet().scatter(values or None) if self.count > 1 else values[0]

    def sum(self, value: Value) -> Value:
        """The sum of the ranks' numbers, arrays or lists, in their order, so that all get the same digits."""
        return reduce(lambda total, other: total + other, self.gather(value))  # type: ignore[operator]

    def range(self, values: Any) -> tuple[float, float]:
        """The least and the greatest value in the ranks' arrays; with none at all, infinity and its negative."""
        lows, highs = zip(*self.gather((values.min(initial=math.inf), values.max(initial=-math.inf))), strict=True)
        return float(min(lows)), float(max(highs))

    def any(self, value: object) -> bool:
        """Whether the value is true on any rank."""
        return any(self.gather(bool(value)))

    def wait(self) -> None:
        """Go on only once every rank has come this far without a failure."""
        if self.count > 1:
            self._meet()

    @contextmanager
    def in_library(self) -> Iterator[None]:
        """Mark the collective calls of another library, in which ranks cannot learn of a failure."""
        self.wait()
        self._is_in_library = True
        yield
        self._is_in_library = False

    def _meet(self, failure: Failure | None = None, patience: float = math.inf) -> Any:
        """The communicator, once all ranks are here; None if patience runs out. If any failed, FailedElsewhere."""
        has_failed = memoryview(bytearray([failure is not None]))
        has_any_failed = memoryview(bytearray(1))
        request = self.communicator.Iallreduce(has_failed, has_any_failed, op=_mpi().BOR)
        start = time.monotonic()
        while not request.Test():  # unlike a blocking call, this lets signals through, and frees the core
            time.sleep(min((time.monotonic() - start) / 20, 0.005))
            if time.monotonic() > start + patience:
                return None
        if has_any_failed[0]:
            self._failure = next(filter(None, self.communicator.allgather(failure)))
            raise FailedElsewhere
        return self.communicator

    def agree_on(self, failure: Failure | None) -> Failure:
        """The failure to end with: after this rank's own `failure`, or with None after `FailedElsewhere`.

        Every rank gets the status of the lowest rank that failed, and only the first gets the message. A rank that
        waits in vain for others that are inside a library keeps its own failure.
        """
        if failure is not None and self._failure is None:
            if self.count == 1:
                return failure
            # Of several that wait in vain, the lowest gives up first, so that the launcher may end the rest unheard.
            patience = _PATIENCE * (1 + self.number / self.count) if self._is_in_library else math.inf
            with suppress(FailedElsewhere):
                self._meet(failure, patience)
                return failure
        assert self._failure is not None
        return self.share_of(self._failure)

    def share_of(self, failure: Failure) -> Failure:
        """This rank's share of a failure that all have: the status, and on the first rank the message too."""
        return failure if self.number == 0 else Failure("", failure.status)

    def exit(self, status: int) -> NoReturn:
        """End the process after a failure, skipping Python's clean-up.

        A launcher may kill all ranks as soon as one exits with a failure's status. So each first waits until the
        message is printed and all have cleaned up.
        """
        if self._failure is not None:
            self.communicator.Barrier()
            _mpi().Finalize()
            _exit_through_c(status)
        elif self.count > 1:  # the ranks could not meet
            time.sleep(_GRACE)
        os._exit(status)


ALONE = Ranks()


def launched() -> int:
    """How many processes `mpiexec` or `srun` started with this one."""
    return next((int(os.environ[name]) for name in _LAUNCHED if os.environ.get(name, "").isdigit()), 1)


def _exit_through_c(status: int) -> None:
    """Call C's `exit`, where there is one to call.

    MPICH takes leave of its launcher only there. Without that, the launcher sees a crash and kills the other ranks.
    """
    if os.name == "posix":
        import ctypes

        ctypes.PyDLL(None).exit(status)


def _mpi() -> Any:
    from mpi4py import MPI

    return MPI


@cache
def world() -> Ranks:
    """All the ranks that were launched together."""
    if launched() == 1 and "PMIX_RANK" not in os.environ:
        return ALONE
    try:
        from mpi4py.util.pkl5 import Intracomm  # its messages may pass 2 GB
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"several ranks need mpi4py and an MPI library: install dfnagg's `petsc` extra ({error})"
        ) from None
    ranks = Ranks(Intracomm(_mpi().COMM_WORLD.Dup()))
    if ranks.count == 1 < launched():
        raise InputError(
            f"{launched()} processes were started, but MPI sees each alone: launch them with the mpiexec of the MPI "
            "that PETSc was built with, or give srun its --mpi"
        )
    return ranks
