"""The `dfnagg` command. Each subcommand is the `command` of the module of its name, imported only when it is used.

Those modules import the library inside their commands, so that `--help` needs nothing but click.
"""

import difflib
import importlib
import os
import signal
import sys
import traceback
from contextlib import suppress
from itertools import pairwise
from typing import NoReturn

import click

from dfnagg.errors import DfnError, InputError, printable
from dfnagg.runtime.ranks import ALONE, FailedElsewhere, Failure, world

COMMANDS = (
    "run", "mesh", "agglomerate", "conform", "solve", "track", "upscale", "sweep", "generate", "info", "check", "plot",
    "probe", "traces",
)  # fmt: skip


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            if not ctx.resilient_parsing and (close := difflib.get_close_matches(cmd_name, COMMANDS, 1)):
                ctx.fail(f"No such command {cmd_name!r}. Did you mean {close[0]!r}?")
            return None
        command: click.Command = importlib.import_module(f"dfnagg.cli.commands.{cmd_name}").command
        return command


def _show_version(context: click.Context, _: click.Parameter, asked: bool) -> None:
    if asked and not context.resilient_parsing:
        from dfnagg.version import VERSION

        click.echo(f"dfnagg, version {VERSION}")
        context.exit()


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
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


def _explain(error: BaseException) -> Failure | None:
    """The message and the exit status of a failure that is expected. A message may go on in indented lines."""
    failure = _expected(error)
    return failure and failure._replace(message="\n  ".join(map(printable, failure.message.split("\n  "))))


def _expected(error: BaseException) -> Failure | None:
    if isinstance(error, click.ClickException):
        return Failure(f"error: {error.format_message()}", 2)
    if isinstance(error, DfnError):
        return Failure(f"error: {error}", 2 if isinstance(error, InputError) else 1)
    if isinstance(error, MemoryError):
        return Failure("error: out of memory: use a coarser mesh or a lower order", 1)
    if isinstance(error, _Stopped):
        return Failure(f"stopped by {signal.Signals(error.args[0]).name}", 1)
    if isinstance(error, OSError):
        return Failure(f"error: {error.filename or 'cannot write the output'}: {error.strerror or error}", 1)
    return None


def _fail(failure: Failure | None) -> NoReturn:
    """Leave at once: a stream that failed would fail again on closing, and threads may still be inside a kernel."""
    if failure is not None and failure.message:
        with suppress(OSError):
            click.echo(f"dfnagg: {failure.message}", err=True)
    os._exit(0 if failure is None else failure.status)


def _over_ranks(words: list[str]) -> bool:
    """It is decided before the options are read, so that even a wrong one gets a single message."""
    return words[:1] == ["solve"] and ("--solver=petsc" in words or ("--solver", "petsc") in pairwise(words))


def main() -> None:
    """Run the command line, turning every expected failure into one message and an exit status."""
    # Parallel work is ours to place: BLAS threads on top of it would oversubscribe a node.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if sys.stderr is None:
        sys.stderr = open(os.devnull, "w")  # noqa: SIM115
    if sys.stdout is None:  # closed, so that writing to it fails like any other write
        sys.stdout = open(os.open(os.devnull, os.O_RDONLY), "w")  # noqa: SIM115
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        # One that is ignored, as under nohup, stays so.
        if hasattr(signal, name) and (name != "SIGHUP" or signal.getsignal(signal.SIGHUP) != signal.SIG_IGN):
            signal.signal(getattr(signal, name), _stop)
    ranks = ALONE
    try:
        ranks = world() if _over_ranks(sys.argv[1:]) else ALONE
        status = dfnagg.main(prog_name="dfnagg", standalone_mode=False, obj=ranks)
        ranks.wait()
        sys.exit(status)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except FailedElsewhere:
        _fail(ranks.end(None))
    except _Stopped as stopped:  # the launcher signals every rank, so none waits for the others
        _fail(_explain(stopped) if ranks.number == 0 else Failure("", 1))
    except Exception as error:
        failure = _explain(error)
        if failure is None and ranks.count == 1:
            raise
        _fail(ranks.end(failure or Failure(f"rank {ranks.number} crashed: {traceback.format_exc()}", 1)))
