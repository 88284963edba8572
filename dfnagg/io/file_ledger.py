"""The one check that no output of a command is another of its outputs, or one of its inputs.

A `FileLedger` holds a `FileClaim` for each file that a command reads or writes, and compares every new claim with the
earlier ones. The command line enters the files that its options name before the command starts. While the ledger is
active, `io/files.py` also enters each file that it opens. That covers the inputs that only another input names, such as
a property file in a problem file. Commands read all their inputs before they start work, so a clash costs no work.

No ledger is active when dfnagg is used as a library.
"""

import os
import stat
import sys
from collections import defaultdict
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, TextIO


class FileClaim(NamedTuple):
    """A file that a command reads or writes, and the option that is responsible for it."""

    path: str  # "-" is standard input or output
    option: str  # as the help shows it, such as "--flows" or "MESH"
    is_indirect: bool = False  # the option leads to the file, but does not name it
    is_exclusive: bool = False  # an output that shares not even a stream with another
    may_replace: str | None = None  # the input option whose files this output may rewrite in place


class FileClash(Exception):
    """Two claims are to one file.

    This is not an InputError, because readers catch those in order to go on without an optional file or a bad row.
    """


class FileLedger:
    """The inputs and outputs of one command. Adding a claim that clashes with an earlier one raises `FileClash`."""

    def __init__(self) -> None:
        self.inputs: dict[str, FileClaim] = {}  # by path, as it was spelt
        self.outputs: list[FileClaim] = []
        self._readers: dict[Hashable, list[FileClaim]] = defaultdict(list)  # by identity
        self._writers: dict[Hashable, list[FileClaim]] = defaultdict(list)  # by identity
        self._option_being_read = "the command"

    def add_input(self, claim: FileClaim) -> None:
        """Enter a file that the command reads."""
        self.inputs.setdefault(claim.path, claim)
        for identity in _input_identities(claim.path):
            for writer in self._writers[identity]:
                _check_input_survives(claim, writer)
            self._readers[identity].append(claim)

    def add_output(self, claim: FileClaim) -> None:
        """Enter a file that the command writes."""
        for identity in _output_identities(claim.path):
            for reader in self._readers[identity]:
                _check_input_survives(reader, claim)
            for writer in self._writers[identity]:
                _check_outputs_can_share(writer, claim)
            self._writers[identity].append(claim)
        self.outputs.append(claim)

    def note_read(self, path: str) -> None:
        """Enter a file or folder that is being opened. One that no option names belongs to the input opened last."""
        if path in self.inputs:
            self._option_being_read = self.inputs[path].option
        else:
            self.add_input(FileClaim(path, self._option_being_read, is_indirect=True))

    def note_write(self, path: str) -> None:
        """Enter a file that is about to be written, if nothing claimed it. Work is then lost, but no file is."""
        identities = _output_identities(path)
        if identities and not any(self._writers[identity] for identity in identities):
            self.add_output(FileClaim(path, "the command", is_indirect=True))


#: A global and not a context variable, since worker threads read files too.
_active: FileLedger | None = None


def active_ledger() -> FileLedger | None:
    """The ledger of the command that is running, if any."""
    return _active


@contextmanager
def activated(ledger: FileLedger) -> Iterator[None]:
    """Have the files that are opened inside the block entered in this ledger."""
    global _active
    _active = ledger
    try:
        yield
    finally:
        _active = None


def is_stream(path: str | os.PathLike[str]) -> bool:
    """Whether the path is standard input or output, a pipe or a device. A stream is written to, and not replaced."""
    if os.fspath(path) == "-":
        return True
    try:
        mode = os.stat(path).st_mode
    except OSError:
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


def is_same_file(source: str, output: str) -> bool:
    """Whether an input and an output are one file."""
    return not set(_input_identities(source)).isdisjoint(_output_identities(output))


def _check_input_survives(reader: FileClaim, writer: FileClaim) -> None:
    if writer.may_replace == reader.option:
        return
    name = "standard input" if reader.path == "-" else reader.path
    how = "read through" if reader.is_indirect else "given as"
    raise FileClash(
        f"{name}: this is the input {how} {reader.option}, "
        f"and writing {_describe(writer, reader.path)} there would destroy it"
    )


def _check_outputs_can_share(first: FileClaim, second: FileClaim) -> None:
    """Tables and reports may follow one another on a stream. A file holds only one output."""
    if all(is_stream(claim.path) and not claim.is_exclusive for claim in (first, second)):
        return
    raise FileClash(
        f"two outputs go to {output_name(first.path)}: "
        f"{_describe(first, first.path)} and {_describe(second, first.path)}"
    )


def output_name(path: str | os.PathLike[str]) -> str:
    """How messages name an output."""
    return "standard output" if os.fspath(path) == "-" else os.fspath(path)


def _describe(writer: FileClaim, named: str) -> str:
    """An output's option, with its path if the message has `named` the file otherwise."""
    option = f"a file of {writer.option}" if writer.is_indirect else writer.option
    return option if writer.path == named else f"{option} ({output_name(writer.path)})"


def _input_identities(path: str) -> list[Hashable]:
    """Keys for the file that an input names. Two paths are one file if they share a key. No output harms a stream."""
    if path == "-":
        return _redirected_file(sys.stdin)
    return [] if is_stream(path) else _file_identities(path)


def _output_identities(path: str) -> list[Hashable]:
    """Keys for the file or stream that an output names. The null device has none, so any outputs may go to it.

    Streams are known by name, since standard output and standard error are often one terminal.
    """
    if path == "-":
        return ["-", *_redirected_file(sys.stdout)]
    if os.path.realpath(path) == os.path.realpath(os.devnull):
        return []
    return [os.path.abspath(path)] if is_stream(path) else _file_identities(path)


def _file_identities(path: str) -> list[Hashable]:
    """The real path, which follows symbolic links, and the inode if the file exists.

    Only the inode shows a hard link, or names that differ in case on macOS.
    """
    real_path = os.path.normcase(os.path.realpath(path))
    try:
        return [real_path, *_inode(os.stat(path))]
    except OSError:
        return [real_path]


def _redirected_file(stream: TextIO | None) -> list[Hashable]:
    """The inode of the file that the shell has put behind a standard stream, if any."""
    try:
        return [] if stream is None else _inode(os.fstat(stream.fileno()))
    except (OSError, ValueError):  # it is closed, or has no descriptor
        return []


def _inode(status: os.stat_result) -> list[Hashable]:
    is_numbered = status.st_ino != 0  # some network drives number no files
    return [(status.st_dev, status.st_ino)] if is_numbered and stat.S_ISREG(status.st_mode) else []
