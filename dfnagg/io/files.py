"""Whole-file reading and atomic writing, where `-` means standard input or output.

Readers and writers open users' files through this module, which enters them in the active `FileLedger`.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from dfnagg.errors import DfnError, InputError
from dfnagg.io.file_ledger import active_ledger, is_stream, output_name
from dfnagg.io.part_files import part_file

PathLike = str | os.PathLike[str]


def display_name(path: PathLike) -> str:
    """How messages name an input."""
    return "standard input" if os.fspath(path) == "-" else os.fspath(path)


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Start the message of any InputError raised inside with this file's name, unless it is there already."""
    name = display_name(path)
    try:
        yield
    except InputError as error:
        if str(error).startswith((f"{name}:", f"{name},")):
            raise
        raise InputError(f"{name}: {error}") from None


def is_folder(path: PathLike) -> bool:
    """Whether an input is a folder. If so it counts as opened, and the ledger ascribes the next reads to its option."""
    if os.fspath(path) == "-" or not os.path.isdir(path):
        return False
    _note_read(path)
    return True


def read_bytes(path: PathLike) -> bytes:
    """The content of a file, which must not be empty."""
    _note_read(path)
    try:
        if os.fspath(path) != "-":
            with open(path, "rb") as stream:
                content = stream.read()
        elif sys.stdin is None or sys.stdin.isatty():
            raise InputError("no input: name a file, or pipe one in")
        else:
            content = sys.stdin.buffer.read()
    except OSError as error:
        raise InputError(f"{display_name(path)}: cannot read it: {error.strerror}") from None
    if not content:
        raise InputError(f"{display_name(path)}: it is empty")
    return content


def _note_read(path: PathLike) -> None:
    ledger = active_ledger()
    if ledger is not None:
        ledger.note_read(os.fspath(path))


def check_writable(path: PathLike) -> None:
    """Refuse an output that cannot be created, before any work is spent on it."""
    if is_stream(path):
        return
    folder = os.path.dirname(os.path.realpath(path))
    if os.path.isdir(path) or not os.path.basename(path):
        raise InputError(f"{path}: that names a folder; the output must be a file")
    if not os.path.isdir(folder):
        raise InputError(f"{path}: its folder does not exist")
    if not os.access(folder, os.W_OK):
        raise InputError(f"{path}: its folder is not writable")


@contextmanager
def atomic_output(path: PathLike) -> Iterator[IO[bytes]]:
    """A stream whose content replaces the file only once the block has finished without an error."""
    check_writable(path)
    ledger = active_ledger()
    if ledger is not None:
        ledger.note_write(os.fspath(path))
    try:
        if os.fspath(path) == "-":
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
        elif is_stream(path):
            with open(path, "wb") as stream:
                yield stream
        else:
            with _replacing(os.path.realpath(path)) as replacement:
                yield replacement
    except BrokenPipeError:
        raise
    except OSError as error:
        raise DfnError(f"{output_name(path)}: cannot write it: {error.strerror or error}") from None


@contextmanager
def _replacing(target: str) -> Iterator[IO[bytes]]:
    """A temporary file beside the target, which is renamed to it if the block ends well, and otherwise removed."""
    with part_file(os.path.dirname(target)) as temporary:
        with open(temporary, "xb") as stream:
            yield stream
        os.replace(temporary, target)
