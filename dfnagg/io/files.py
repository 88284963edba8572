"""Whole-file reading and atomic writing, where `-` means standard input or output."""

import json
import math
import os
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain
from typing import IO, Any

from dfnagg.errors import DfnError, InputError

PathLike = str | os.PathLike[str]


def display_name(path: PathLike) -> str:
    """How messages name an input."""
    return "standard input" if os.fspath(path) == "-" else os.fspath(path)


def is_folder(path: PathLike) -> bool:
    return os.fspath(path) != "-" and os.path.isdir(path)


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


def read_bytes(path: PathLike) -> bytes:
    """The content of a file, which must not be empty."""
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


def check_writable(path: PathLike, inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse an output that cannot be created or would replace an input, before any work is spent on it."""
    if os.fspath(path) == "-" or _is_stream(path):
        return
    if any(source is not None and _same_file(source, path) for source in inputs):
        raise InputError(f"{path}: this is the input, and writing the output there would destroy it")
    folder = os.path.dirname(os.path.realpath(path))
    if os.path.isdir(path) or not os.path.basename(path):
        raise InputError(f"{path}: that names a folder; the output must be a file")
    if not os.path.isdir(folder):
        raise InputError(f"{path}: its folder does not exist")
    if not os.access(folder, os.W_OK):
        raise InputError(f"{path}: its folder is not writable")


def _same_file(one: PathLike, other: PathLike) -> bool:
    """Names that differ in case are one file on macOS and Windows, which only the file system can tell."""
    with suppress(OSError):
        if os.stat(one).st_ino:  # some network drives number no files
            return os.path.samefile(one, other)
    return os.path.realpath(one) == os.path.realpath(other)


def _is_stream(path: PathLike) -> bool:
    """Whether the path is a pipe or a device, which must be written to and not replaced."""
    try:
        mode = os.stat(path).st_mode
    except OSError:
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


@contextmanager
def atomic_output(path: PathLike) -> Iterator[IO[bytes]]:
    """A stream whose content replaces the file only once the block has finished without an error."""
    check_writable(path)
    try:
        if os.fspath(path) == "-":
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
        elif _is_stream(path):
            with open(path, "wb") as stream:
                yield stream
        else:
            target = os.path.realpath(path)
            temporary = os.path.join(os.path.dirname(target), f".dfnagg-{os.urandom(6).hex()}.part")
            try:
                with open(temporary, "xb") as stream:
                    yield stream
                os.replace(temporary, target)
            finally:
                with suppress(FileNotFoundError):
                    os.unlink(temporary)
    except BrokenPipeError:
        raise
    except OSError as error:
        name = "standard output" if os.fspath(path) == "-" else path
        raise DfnError(f"{name}: cannot write it: {error.strerror or error}") from None


#: A tab inside a string is escaped, so every other one follows a comma between items.
_ENCODER = json.JSONEncoder(allow_nan=False, check_circular=False, separators=(",\t", ": "))
_ROWS = 5000


def to_json(value: Any) -> str:
    """Strict JSON: arrays become lists, numbers that are not finite become null, and each row of a table is a line."""
    return "".join([*_json_pieces(value, "\n"), "\n"])


def _json_pieces(value: Any, margin: str) -> Iterator[str]:
    """Python's compiled encoder, which is many times faster than the other, cannot indent. So this does."""
    inner = margin + "  "
    if hasattr(value, "items") and len(value):
        for number, (key, item) in enumerate(value.items()):
            yield f"{',' if number else '{'}{inner}{json.dumps(str(key))}: "
            yield from _json_pieces(item, inner)
        yield margin + "}"
    elif isinstance(value, list | tuple) and value and hasattr(value[0], "items"):
        for first in range(0, len(value), _ROWS):
            rows = _encode(value[first : first + _ROWS])[1:-1].replace("},\t{", f"}},{inner}{{")
            yield ("," if first else "[") + inner + rows.replace("\t", " ")
        yield margin + "]"
    else:
        yield _encode(value).replace("\t", " ")


def _encode(value: Any) -> str:
    try:
        return _ENCODER.encode(value)
    except (TypeError, ValueError):
        return _ENCODER.encode(_plain(value))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if hasattr(value, "items"):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(value: Any, path: PathLike) -> None:
    with atomic_output(path) as stream:
        stream.writelines(piece.encode() for piece in chain(_json_pieces(value, "\n"), "\n"))
