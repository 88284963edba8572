r"""The traces file: a network with its traces found (a `Geometry`), stored so that a shard reads only what it needs.

    \x89dfnagg traces\r\n     16 bytes
    version, length, CRC-32   three uint32, of which the last two are about the header
    {"written_by": ..., "arrays": {"fracture_ids": ["<i4", 3], ...}}
    the arrays in that order, as `block_arrays` stores them

docs/stage-files.md describes the format in full.
"""

import io
import json
import os
import struct
import zlib
from collections.abc import Callable, Sized
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from dfnagg.errors import InputError
from dfnagg.io.files import PathLike, atomic_output, display_name, is_folder, naming, read_bytes
from dfnagg.io.networks import parse_network, read_network
from dfnagg.io.stored.block_arrays import BlockArray, damaged_traces_file, write_blocks
from dfnagg.io.stored.layout_arrays import LAYOUT_ARRAYS, ArrayFormat
from dfnagg.io.text.decoding import TRACES_MAGIC
from dfnagg.network.domain import check_clip
from dfnagg.network.layout import Layout, Whole
from dfnagg.network.network import MAX_COORDINATE, Network
from dfnagg.network.traced import Constraints, Geometry
from dfnagg.options import Reading
from dfnagg.runtime.workers import Workers
from dfnagg.version import VERSION

#: The newest version. Only clipped traces need it; others are written as 1.
FORMAT_VERSION = 2

#: The magic bytes, the version, and the length and the checksum of the header.
_START = struct.Struct(f"<{len(TRACES_MAGIC)}sIII")
#: The arrays that every file has: the layout's, each sheet's resolution, and the fields of `Constraints`.
_GEOMETRY_ARRAYS = {
    **LAYOUT_ARRAYS,
    "resolution": ArrayFormat(np.float64),
    "offsets": ArrayFormat(np.int64),
    "ends": ArrayFormat(np.int64, (2,)),
    "on_outline": ArrayFormat(np.bool_),
    "segment": ArrayFormat(np.int64),
}
#: Any other array is a property, called "fracture NAME" or "sheet NAME".
_PROPERTY = ArrayFormat(np.float64)
#: The large arrays, which stay on disk until their rows are asked for.
_LEFT_ON_DISK = ("axes", "trace_ends", "nodes", "ends", "on_outline", "segment")
#: For each type in memory: the types that it may have on disk, narrowest first.
_STORED_TYPES: dict[type, tuple[str, ...]] = {np.float64: ("<f8",), np.int64: ("<i4", "<i8"), np.bool_: ("|u1",)}
#: For each array of indices: its least value, and the array that it indexes, or one for each of its columns.
_INDEX_ARRAYS = {
    "sheet_fracture": (0, ["fracture_ids"]),
    "trace_sheets": (0, ["areas"]),
    "segments": (0, ["nodes"]),
    "trace_segments": (0, ["trace_sheets", "segments"]),
    "ends": (0, ["nodes"]),
    "segment": (-1, ["segments"]),
}


def write_traces(geometry: Geometry, path: PathLike) -> None:
    """Write a traces file, atomically. `-` is standard output."""
    geometry = geometry.loaded()
    arrays = _named_arrays(geometry)
    stored_types = {name: _stored_type(name, array) for name, array in arrays.items()}
    listed = {name: [stored_types[name], len(array)] for name, array in arrays.items()}
    header = json.dumps({**_header(geometry), "arrays": listed}).encode()
    version = FORMAT_VERSION if "clip" in geometry.options else 1
    with atomic_output(path) as stream:
        stream.write(_START.pack(TRACES_MAGIC, version, len(header), zlib.crc32(header)) + header)
        for name, array in arrays.items():
            write_blocks(array, stored_types[name], stream)


def _named_arrays(geometry: Geometry) -> dict[str, NDArray[Any]]:
    arrays = {name: getattr(geometry.layout, name) for name in LAYOUT_ARRAYS}
    arrays |= {"resolution": geometry.resolution, **geometry.constraints._asdict()}
    arrays |= {f"fracture {name}": values for name, values in geometry.layout.properties.items()}
    arrays |= {f"sheet {name}": values for name, values in geometry.properties.items()}
    return arrays


def _stored_type(name: str, array: NDArray[Any]) -> str:
    """The narrowest type on disk that holds an array."""
    dtype = _GEOMETRY_ARRAYS.get(name, _PROPERTY).dtype
    if dtype is np.int64 and array.size > 0 and not -(2**31) <= array.min() <= array.max() < 2**31:
        return "<i8"
    return _STORED_TYPES[dtype][0]


def _header(geometry: Geometry) -> dict[str, Any]:
    """The header, but for its list of arrays."""
    layout = geometry.layout
    header: dict[str, Any] = {
        "written_by": f"dfnagg {VERSION}",
        "options": dict(geometry.options),
        "curved": geometry.curved,
        "tolerance": layout.tolerance,
        "gap": geometry.tolerance,
    }
    if layout.families:
        header["families"] = dict(layout.families)
    header["whole"] = (geometry.whole or layout.whole)._asdict()
    return header


def read_network_or_traces(path: PathLike, reading: Reading, workers: Workers) -> Network | Geometry:
    """Read the input of `dfnagg mesh`: a network in any format, or a traces file."""
    if is_folder(path):
        return read_network(path, **asdict(reading), workers=workers)
    content = None if _is_seekable_traces_file(path) else read_bytes(path)
    if content is not None and not content.startswith(TRACES_MAGIC):
        return parse_network(content, display_name(path), reading, workers)
    for option, value in asdict(reading).items():
        if value and option != "max_fractures":
            flag = f"--{option.replace('_', '-')}"
            raise InputError(f"{display_name(path)}: {flag} is for reading a network; give it to `dfnagg traces`")
    return read_traces(path, content)


def read_traces(path: PathLike, content: bytes | None = None) -> Geometry:
    """Open a traces file for `mesh_network`. `content` is the file's, if it has been read already."""
    open_file: Callable[[], IO[bytes]]
    if content or not _is_seekable_traces_file(path):
        open_file = partial(io.BytesIO, content or read_bytes(path))
    else:
        open_file = partial(open, os.path.abspath(path), "rb")  # type: ignore[assignment]
    with naming(path), open_file() as stream:
        file_size = stream.seek(0, os.SEEK_END)
        stream.seek(0)
        text = _header_text(stream, file_size)
        try:
            header = json.loads(text)
            arrays = _open_arrays(header["arrays"], open_file, display_name(path), stream.tell(), file_size)
            return _geometry(header, arrays)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise damaged_traces_file(f"its header is not understood ({type(error).__name__}: {error})") from None


def _is_seekable_traces_file(path: PathLike) -> bool:
    """Whether this is a traces file that can be read in parts, which a pipe cannot."""
    if os.fspath(path) != "-" and os.path.isfile(path):
        with suppress(OSError), open(path, "rb") as stream:
            return stream.read(len(TRACES_MAGIC)) == TRACES_MAGIC
    return False


def _header_text(stream: IO[bytes], file_size: int) -> bytes:
    """The header's JSON, once the magic bytes, the version and the checksum have been checked."""
    start = stream.read(_START.size)
    if not start.startswith(TRACES_MAGIC):
        raise InputError("it is not a traces file; `dfnagg traces` makes one from a network")
    _, version, length, checksum = _START.unpack(start.ljust(_START.size, b"\0"))
    if version > FORMAT_VERSION:
        raise InputError(
            f"it has format version {version}, and this dfnagg reads traces up to version {FORMAT_VERSION}; "
            "upgrade dfnagg"
        )
    if 0 < length < file_size:
        text = stream.read(length)
        if zlib.crc32(text) == checksum:
            return text
    raise damaged_traces_file("its header fails its checksum")


def _open_arrays(
    listed: dict[str, Any], open_file: Callable[[], IO[bytes]], file_name: str, position: int, file_size: int
) -> dict[str, Any]:
    """The arrays that the header lists, which fill the file from `position` on. Only the small ones are read now."""
    arrays = {}
    for name, (stored_type, rows) in listed.items():
        dtype, row_shape = _GEOMETRY_ARRAYS.get(name, _PROPERTY)
        if stored_type not in _STORED_TYPES[dtype] or not isinstance(rows, int) or rows < 0:
            raise damaged_traces_file(f"the array {name!r} has a wrong type or length")
        arrays[name] = BlockArray(
            open_file=open_file,
            file_name=file_name,
            name=name,
            position=position,
            rows=rows,
            stored_row=np.dtype((stored_type, row_shape)),
            value_type=dtype,
            limits=_limits(name, listed),
        )
        position = arrays[name].end
    if position != file_size:
        raise damaged_traces_file(f"it has {file_size:,} bytes, and should have {position:,}")
    return {name: array if name in _LEFT_ON_DISK else np.asarray(array) for name, array in arrays.items()}


def _limits(name: str, listed: dict[str, Any]) -> tuple[float, Any] | None:
    """The range of an array's values. A property has none, since it may be NaN."""
    if name in _INDEX_ARRAYS:
        least, indexed = _INDEX_ARRAYS[name]
        return least, np.array([listed[other][1] for other in indexed])
    if name in _GEOMETRY_ARRAYS:
        return -(MAX_COORDINATE**2), MAX_COORDINATE**2
    return None


def _geometry(header: dict[str, Any], arrays: dict[str, Any]) -> Geometry:
    layout = Layout(
        **{name: arrays[name] for name in LAYOUT_ARRAYS},
        families={name: int(number) for name, number in header.get("families", {}).items()},
        properties=_with_prefix(arrays, "fracture "),
        tolerance=float(header["tolerance"]),
    )
    constraints = Constraints(*(arrays[name] for name in Constraints._fields))
    resolution = arrays["resolution"]
    sheet_properties = _with_prefix(arrays, "sheet ")
    _check_consistent(layout, constraints, [resolution, *sheet_properties.values()])
    whole = Whole.stated(header["whole"])
    options = {name: header["options"][name] for name in ("tolerance", "box")}
    if clip := check_clip(header["options"].get("clip")):
        options["clip"] = clip
    gap = float(header["gap"])
    return Geometry(layout, constraints, resolution, sheet_properties, gap, header["curved"], options, whole)


def _with_prefix(arrays: dict[str, Any], prefix: str) -> dict[str, Any]:
    """The arrays whose names have this prefix, by the rest of their names."""
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def _check_consistent(layout: Layout, constraints: Constraints, sheet_arrays: list[Sized]) -> None:
    """Refuse arrays that do not fit each other. `sheet_arrays` are further ones with a row for each sheet."""
    offsets = constraints.offsets
    equally_long: list[list[Sized]] = [
        [layout.sheet_fracture, layout.origins, layout.axes, layout.areas, offsets[1:], *sheet_arrays],
        [layout.fracture_ids, *layout.properties.values()],
        [layout.trace_sheets, layout.trace_ends],
        [constraints.ends, constraints.on_outline, constraints.segment],
    ]
    lengths_differ = any(len(set(map(len, group))) > 1 for group in equally_long)
    if layout.sheets == 0 or len(layout.box) != 2 or lengths_differ:
        raise damaged_traces_file("its arrays differ in length")
    covers_constraints = offsets[0] == 0 and offsets[-1] == len(constraints.ends)
    if not covers_constraints or np.diff(offsets).min() < 3 or layout.areas.min() <= 0:
        raise damaged_traces_file("a sheet has no outline")
    if (np.diff(layout.sheet_fracture) < 0).any():
        raise damaged_traces_file("its sheets are out of order")
