"""The `dfnagg` command. Each subcommand is the `command` of the module of its name, imported only when it is used.

Those modules import the library inside their commands, so that `--help` needs nothing but click.
"""

import difflib
import importlib
import os
import signal
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from typing import NoReturn

import click

from dfnagg.errors import DfnError, InputError, printable
from dfnagg.runtime.ranks import ALONE, FailedElsewhere, Failure, Ranks, world

#: In the order of the help.
COMMANDS = (
    "run", "mesh", "agglomerate", "conform", "solve", "track", "upscale", "sweep", "generate", "info", "check", "plot",
    "probe", "traces", "look",
)  # fmt: skip

_FAILED = 1  # the exit status of work that failed
_BAD_INPUT = 2  # the exit status of bad usage or input
#: What starts each further line of a message. Any other line break in one comes from the user's text.
_CONTINUATION = "\n  "


class _LazyGroup(click.Group):
    """A group that imports a subcommand when it is first asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            close = difflib.get_close_matches(cmd_name, COMMANDS, 1)
            if close and not ctx.resilient_parsing:
                ctx.fail(f"No such command {cmd_name!r}. Did you mean {close[0]!r}?")
            return None
        command: click.Command = importlib.import_module(f"dfnagg.cli.commands.{cmd_name}").command
        return command


def _show_version(context: click.Context, _: click.Parameter, asked: bool) -> None:
    if asked and not context.resilient_parsing:
        from dfnagg.version import VERSION

        click.echo(f"dfnagg, version {VERSION}")
        context.exit()


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.option(
    "--version", is_flag=True, expose_value=False, is_eager=True, callback=_show_version,
    help="Show the version and exit.",
)  # fmt: skip
def dfnagg() -> None:
    """Groundwater flow in discrete fracture networks.

    \b
    All four stages at once:
      dfnagg run net.dat --size 0.5 --order 2 --head xmin=1 --head xmax=0 -o out
    Or one by one, through files or pipes:
      dfnagg mesh net.dat | dfnagg agglomerate | dfnagg conform |
        dfnagg solve --head xmin=1 --head xmax=0 -o head.vtu
    """


class _Stopped(BaseException):
    """Unwinds the stack on a signal, so that unfinished outputs are removed."""


def _stop(number: int, _: object) -> NoReturn:
    raise _Stopped(number)


def _expected_failure(error: BaseException) -> Failure | None:
    """The message and the exit status of a failure that is expected; None for a bug."""
    status = _BAD_INPUT if isinstance(error, click.ClickException | InputError) else _FAILED
    if isinstance(error, click.ClickException):
        message = f"error: {error.format_message()}"
    elif isinstance(error, DfnError):
        message = f"error: {error}"
    elif isinstance(error, MemoryError):
        message = "error: out of memory: use a coarser mesh or a lower order"
    elif isinstance(error, OSError):
        message = f"error: {error.filename or 'cannot write the output'}: {error.strerror or error}"
    else:
        return None
    lines = map(printable, message.split(_CONTINUATION))
    return Failure(_CONTINUATION.join(lines), status)


def _exit_with(failure: Failure, ranks: Ranks) -> NoReturn:
    """Print any message and leave with the other ranks, skipping Python's clean-up.

    A stream that failed would fail again on closing, and threads may still be inside a kernel.
    """
    if ranks.count > 1:  # the launcher signals the rest once one has left, which must not change their status
        _on_signals(signal.SIG_IGN)
    if failure.message:
        with suppress(OSError):
            click.echo(f"dfnagg: {failure.message}", err=True)
    ranks.exit(failure.status)


def _is_solve_with_petsc(words: list[str]) -> bool:
    """Whether the command may span MPI ranks.

    This is decided before click reads the options, so that even a wrong option gets one message and not one a rank.
    """
    asks_for_petsc = "--solver=petsc" in words or ("--solver", "petsc") in pairwise(words)
    return words[:1] == ["solve"] and asks_for_petsc


def _replace_closed_streams() -> None:
    """Python makes a standard stream None if it was closed when the process started."""
    if sys.stderr is None:
        sys.stderr = open(os.devnull, "w")  # noqa: SIM115
    if sys.stdout is None:  # opened for reading, so that writing to it fails like any other write
        sys.stdout = open(os.open(os.devnull, os.O_RDONLY), "w")  # noqa: SIM115


def _on_signals(handler: Callable[[int, object], None] | signal.Handlers) -> None:
    """Set the handler of the signals that ask a process to stop."""
    signal.signal(signal.SIGINT, handler)
    signal.signal(signal.SIGTERM, handler)
    # Windows has no SIGHUP. Under nohup it is ignored, and stays so.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, handler)


def main() -> None:
    """Run the command line, turning every expected failure into one message and an exit status."""
    # dfnagg runs threads of its own, and BLAS threads on top of those would oversubscribe a node.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _replace_closed_streams()
    _on_signals(_stop)
    ranks = ALONE
    try:  # a signal may also come while a rank that failed is waiting for the others
        try:
            if _is_solve_with_petsc(sys.argv[1:]):
                ranks = world()
            status = dfnagg.main(prog_name="dfnagg", standalone_mode=False, obj=ranks)
            ranks.wait()
            sys.exit(status)
        except click.exceptions.NoArgsIsHelpError as error:
            error.show()
            sys.exit(_BAD_INPUT)
        except FailedElsewhere:
            _exit_with(ranks.agree_on(None), ranks)
        except Exception as error:
            failure = _expected_failure(error)
            if failure is None and ranks.count == 1:
                raise
            if failure is None:
                failure = Failure(f"rank {ranks.number} crashed: {traceback.format_exc()}", _FAILED)
            _exit_with(ranks.agree_on(failure), ranks)
    except _Stopped as stopped:  # the launcher signals every rank, so they need not meet
        failure = Failure(f"stopped by {signal.Signals(stopped.args[0]).name}", _FAILED)
        _exit_with(ranks.share_of(failure), ranks)
