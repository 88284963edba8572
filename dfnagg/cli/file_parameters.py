"""The click types of the parameters that name files. A type says which files its value stands for.

Every option or argument that may name a file must have one of these types. `Subcommand` then enters its files in the
command's `FileLedger`, which refuses an output that is another output or an input. A test holds all commands to this.
"""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import click
from click.types import StringParamType

from dfnagg.cli.current_ranks import current_ranks
from dfnagg.errors import InputError
from dfnagg.io.file_ledger import FileClaim, FileLedger, active_ledger, is_same_file

FileType = TypeVar("FileType")

#: The extensions that promise a format other than VTU.
_NOT_VTU = (
    ".csv", ".dat", ".fab", ".json", ".msh", ".obj", ".off", ".ply", ".png", ".stl", ".toml", ".vtk", ".xdmf",
)  # fmt: skip


class InputFile(StringParamType):
    """A file or folder that the command reads. The files that it leads to are entered as they are opened."""

    def paths(self, value: Any) -> Sequence[str]:
        """The files that the parameter's value names."""
        return [value]


class ValueOrFile(InputFile):
    """A number, formula or address, or else a file that the command reads."""

    def paths(self, value: str) -> Sequence[str]:
        return [value] if os.path.isfile(value) else []


class InputMeshes(InputFile):
    """One mesh, or the shards of one, which the command takes to its next stage. With none, it is standard input.

    The command's `OutputMesh` may name one that is a stage file, and then rewrites it in place.
    """

    def paths(self, value: str | Sequence[str]) -> Sequence[str]:
        if isinstance(value, str):
            return [value]
        return before_first_flag(value) or ["-"]


def before_first_flag(words: Sequence[str]) -> Sequence[str]:
    """The arguments before the first that looks like an option, such as one for PETSc after `--`.

    >>> before_first_flag(["a.vtu", "-", "-ksp_type", "cg"])
    ['a.vtu', '-']
    """
    for position, word in enumerate(words):
        if word.startswith("-") and word != "-":
            return words[:position]
    return words


class OutputFile(StringParamType):
    """A file that the command writes.

    `companions` gives, for a path, the further files that are written with it. `terminal_refusal` is the message for an
    output that is unfit for a terminal.
    """

    def __init__(
        self, companions: Callable[[str], Sequence[str]] = lambda _: (), terminal_refusal: str | None = None
    ) -> None:
        self._companions = companions
        self._terminal_refusal = terminal_refusal

    def claims(self, path: str, option: str, context: click.Context) -> list[FileClaim]:
        """A claim to each file that is written for this path."""
        if path == "-" and self._terminal_refusal is not None and sys.stdout.isatty():
            raise InputError(self._terminal_refusal)
        named = FileClaim(path, option, is_exclusive=option == "--output")
        return [named, *(FileClaim(companion, option, is_indirect=True) for companion in self._companions(path))]


class OutputMesh(OutputFile):
    """A stage file, or a `.pvtu` file with its pieces."""

    def __init__(self) -> None:
        super().__init__(
            pieces_of, "mesh data is not written to a terminal: give -o FILE, or pipe it to the next stage"
        )

    def claims(self, path: str, option: str, context: click.Context) -> list[FileClaim]:
        if path.lower().endswith(_NOT_VTU):
            raise InputError(
                f"{path}: meshes are written as VTU, so end the name in .vtu; `meshio convert` makes others"
            )
        claims = super().claims(path, option, context)
        for kind, value, input_option in _given(context, InputMeshes):
            if _is_rewritten_in_place(kind.paths(value), path):
                return [claim._replace(may_replace=input_option) for claim in claims]
        return claims


def pieces_of(path: str) -> list[str]:
    """The pieces that this rank claims if the path is a `.pvtu` file.

    The first rank claims those of all ranks, and so finds any clash. If every rank did, the file system would be asked
    about each piece once for each rank.
    """
    from dfnagg.io.stored.pieces import is_pvtu_path, piece_path

    if not is_pvtu_path(path):
        return []
    ranks = current_ranks()
    numbers = range(ranks.count) if ranks.number == 0 else [ranks.number]
    return [piece_path(path, number) for number in numbers]


def _is_rewritten_in_place(sources: Sequence[str], output: str) -> bool:
    """Whether the output is one of the inputs, and a stage file. Another tool's mesh could not be made again."""
    from dfnagg.io.files import read_bytes
    from dfnagg.io.stored.stage_file import is_stage_file

    if output == "-" or not any(is_same_file(source, output) for source in sources):
        return False
    return is_stage_file(read_bytes(output))


class OutputFolder(OutputFile):
    """A folder in which the command writes files of these names. It is created if need be."""

    def __init__(self, names: Sequence[str]) -> None:
        super().__init__()
        self._names = names

    def claims(self, path: str, option: str, context: click.Context) -> list[FileClaim]:
        if path == "-":
            raise InputError(f"{context.command.name} writes several files: -o must name a folder")
        return [FileClaim(os.path.join(path, name), option, is_indirect=True) for name in self._names]


def output_option(kind: OutputFile | None = None) -> Callable[[Any], Any]:
    """The option -o, which is standard output by default."""
    return click.option(
        "-o", "--output", type=kind or OutputFile(), default="-", metavar="FILE",
        help="Output file [default: standard output].",
    )  # fmt: skip


def checked_ledger(context: click.Context) -> FileLedger:
    """The ledger of the files that a command's parameters name. None clash, and each output can be created."""
    from dfnagg.io.files import check_writable

    ledger = FileLedger()
    for input_kind, value, option in _given(context, InputFile):
        for path in input_kind.paths(value):
            ledger.add_input(FileClaim(path, option))
    for output_kind, path, option in _given(context, OutputFile):
        for claim in output_kind.claims(path, option, context):
            ledger.add_output(claim)
    for _, folder, _ in _given(context, OutputFolder):
        _make_folder(context, folder)
    for claim in ledger.outputs:
        check_writable(claim.path)
    return ledger


def claim_further_outputs(paths: Sequence[str], option: str) -> None:
    """Enter outputs that were not known until an input had been read, such as the steps of a series."""
    from dfnagg.io.files import check_writable

    ledger = active_ledger()
    assert ledger is not None
    for path in paths:
        ledger.add_output(FileClaim(path, option, is_indirect=True))
        check_writable(path)


def check_reads_of_all_ranks() -> None:
    """Enter the files that only other ranks have read in the first rank's ledger. Every rank must call this."""
    ledger = active_ledger()
    assert ledger is not None
    ranks = current_ranks()
    for claims in ranks.collect([claim for claim in ledger.inputs.values() if claim.is_indirect]):
        for claim in claims:
            if claim.path not in ledger.inputs:
                ledger.add_input(claim)
    ranks.wait()


def _given(context: click.Context, kind: type[FileType]) -> Iterator[tuple[FileType, Any, str]]:
    """The type, the value and the name in the help of each parameter of this type that has a value."""
    for parameter in context.command.params:
        value = context.params.get(parameter.name or "")
        if isinstance(parameter.type, kind) and value is not None:
            for item in value if parameter.multiple else [value]:
                yield parameter.type, item, _name_in_help(parameter)


def _name_in_help(parameter: click.Parameter) -> str:
    if isinstance(parameter, click.Option):
        return max(parameter.opts, key=len)
    return parameter.human_readable_name.strip("[].")


def _make_folder(context: click.Context, folder: str) -> None:
    """Create the folder now, since other outputs may go into it. It is removed at the end if it is still empty."""
    missing = []  # innermost first
    path = os.path.abspath(folder)
    while not os.path.lexists(path):
        missing.append(path)
        path = os.path.dirname(path)

    def remove_if_empty() -> None:
        with suppress(OSError):
            for created in missing:
                os.rmdir(created)

    context.call_on_close(remove_if_empty)
    try:
        os.makedirs(folder, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot create this folder: {error.strerror}") from None
