"""The traces file: a `Geometry` in blocks, of which a shard reads those it needs. See docs/stage-files.md."""

import io
import json
import math
import os
import struct
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import partial
from itertools import pairwise
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Ints
from dfnagg.errors import InputError
from dfnagg.io.files import PathLike, atomic_output, display_name, is_folder, naming, read_bytes
from dfnagg.io.networks import parse_network, read_network
from dfnagg.io.stored.stage_file import LAYOUT_ARRAYS
from dfnagg.io.text.lines import TRACES_MAGIC
from dfnagg.network.domain import check_clip
from dfnagg.network.layout import Layout, Whole
from dfnagg.network.network import MAX_COORDINATE, Network
from dfnagg.network.traced import Constraints, Geometry
from dfnagg.options import Reading
from dfnagg.runtime.workers import Workers
from dfnagg.version import VERSION

#: The newest. Only clipped traces need it, and any others are written as version 1.
FORMAT_VERSION = 2
#: The rows under one checksum.
BLOCK = 4096

#: The magic bytes, the version, and the length and the checksum of the JSON that follows.
_START = struct.Struct(f"<{len(TRACES_MAGIC)}sIII")
_ARRAYS = {
    **LAYOUT_ARRAYS,
    "resolution": (np.float64, ()),
    "offsets": (np.int64, ()),
    "ends": (np.int64, (2,)),
    "on_outline": (np.bool_, ()),
    "segment": (np.int64, ()),
}
_ON_DISK = ("axes", "trace_ends", "nodes", "ends", "on_outline", "segment")
_TYPES: dict[type, tuple[str, ...]] = {np.float64: ("<f8",), np.int64: ("<i4", "<i8"), np.bool_: ("|u1",)}
#: For an array of indices: the least, and for each column the array that it refers to.
_REFERS = {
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
    layout = geometry.layout
    arrays = {name: getattr(layout, name) for name in LAYOUT_ARRAYS}
    arrays |= {"resolution": geometry.resolution, **geometry.constraints._asdict()}
    arrays |= {f"fracture {name}": values for name, values in layout.properties.items()}
    arrays |= {f"sheet {name}": values for name, values in geometry.properties.items()}
    types = {name: _stored_type(_ARRAYS.get(name, (np.float64,))[0], array) for name, array in arrays.items()}
    header = {
        "written_by": f"dfnagg {VERSION}",
        "options": dict(geometry.options),
        "curved": geometry.curved,
        "tolerance": layout.tolerance,
        "gap": geometry.tolerance,
        **({"families": dict(layout.families)} if layout.families else {}),
        "whole": (geometry.whole or layout.whole)._asdict(),
        "arrays": {name: [types[name], len(array)] for name, array in arrays.items()},
    }
    text, version = json.dumps(header).encode(), FORMAT_VERSION if "clip" in geometry.options else 1
    with atomic_output(path) as stream:
        stream.write(_START.pack(TRACES_MAGIC, version, len(text), zlib.crc32(text)) + text)
        for name, array in arrays.items():
            for start in range(0, len(array), BLOCK):
                block = array[start : start + BLOCK].astype(types[name]).tobytes()
                stream.write(block + zlib.crc32(block).to_bytes(4, "little"))


def _stored_type(kind: type, array: NDArray[Any]) -> str:
    wide = kind is np.int64 and array.size > 0 and not -(2**31) <= array.min() <= array.max() < 2**31
    return _TYPES[kind][int(wide)]


def _on_disk(path: PathLike) -> bool:
    """Whether this is a traces file that can be read in parts, which a pipe cannot."""
    if os.fspath(path) != "-" and os.path.isfile(path):
        with suppress(OSError), open(path, "rb") as stream:
            return stream.read(len(TRACES_MAGIC)) == TRACES_MAGIC
    return False


def read_network_or_traces(path: PathLike, reading: Reading, workers: Workers) -> Network | Geometry:
    if is_folder(path):
        return read_network(path, **asdict(reading), workers=workers)
    content = None if _on_disk(path) else read_bytes(path)
    if content is not None and not content.startswith(TRACES_MAGIC):
        return parse_network(content, display_name(path), reading, workers)
    for name, value in asdict(reading).items():
        if value and name != "max_fractures":
            flag = f"--{name.replace('_', '-')}"
            raise InputError(f"{display_name(path)}: {flag} is for reading a network; give it to `dfnagg traces`")
    return read_traces(path, content)


def read_traces(path: PathLike, content: bytes | None = None) -> Geometry:
    """Open a traces file for `mesh_network`. `content` is the file's, if it has been read already."""
    opener: Callable[[], IO[bytes]] = partial(open, os.path.abspath(path), "rb")  # type: ignore[assignment]
    if content or not _on_disk(path):
        opener = partial(io.BytesIO, content or read_bytes(path))
    with naming(path), opener() as stream:
        start = stream.read(_START.size)
        if not start.startswith(TRACES_MAGIC):
            raise InputError("it is not a traces file; `dfnagg traces` makes one from a network")
        _, version, length, checksum = _START.unpack(start.ljust(_START.size, b"\0"))
        if version > FORMAT_VERSION:
            raise InputError(
                f"it has format version {version}, and this dfnagg reads traces up to version {FORMAT_VERSION}; "
                "upgrade dfnagg"
            )
        size = stream.seek(0, os.SEEK_END)
        stream.seek(_START.size)
        if not 0 < length < size or zlib.crc32(text := stream.read(length)) != checksum:
            raise _damaged("its header fails its checksum")
        try:
            header = json.loads(text)
            return _geometry(header, _locate(header["arrays"], opener, display_name(path), stream.tell(), size))
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise _damaged(f"its header is not understood ({type(error).__name__}: {error})") from None


def _damaged(cause: str) -> InputError:
    return InputError(f"it is damaged: {cause}; make it again with `dfnagg traces`")


@dataclass(frozen=True)
class _Stored:
    """An array on disk, whose rows are checked as they are read."""

    opener: Callable[[], IO[bytes]]
    file: str
    name: str
    position: int
    rows: int
    stored: np.dtype[Any]
    kind: type
    #: Values must be at least the first of these, and under the second.
    limits: tuple[float, Any] | None

    def __len__(self) -> int:
        return self.rows

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return self._read(None)

    def __getitem__(self, rows: Ints) -> NDArray[Any]:
        return self._read(rows)

    def _read(self, rows: Ints | None) -> NDArray[Any]:
        """These rows, which ascend, or all."""
        values: NDArray[Any] = np.empty((self.rows if rows is None else len(rows), *self.stored.shape), self.kind)
        starts, size = np.arange(0, self.rows + BLOCK, BLOCK), self.stored.itemsize
        bounds = starts.clip(max=self.rows) if rows is None else np.searchsorted(rows, starts)
        with naming(self.file):
            try:
                with self.opener() as stream:
                    for number, (low, high) in enumerate(pairwise(bounds.tolist())):
                        if low < high:
                            stream.seek(self.position + number * (BLOCK * size + 4))
                            block = self._block(stream, min(BLOCK, self.rows - number * BLOCK))
                            values[low:high] = block if rows is None else block.take(rows[low:high] % BLOCK, axis=0)
            except OSError as error:
                raise InputError(f"cannot read it: {error.strerror}") from None
            if self.limits is not None and not ((values >= self.limits[0]) & (values < self.limits[1])).all():
                raise _damaged(f"the array {self.name!r} has a value out of range")
        return values

    def _block(self, stream: IO[bytes], rows: int) -> NDArray[Any]:
        block = stream.read(rows * self.stored.itemsize)
        if stream.read(4) != zlib.crc32(block).to_bytes(4, "little"):
            raise _damaged(f"the array {self.name!r} fails its checksum")
        return np.frombuffer(block, self.stored)


def _locate(listed: dict[str, Any], opener: Callable[[], IO[bytes]], file: str, at: int, size: int) -> dict[str, Any]:
    """The arrays that the header lists, which start `at` a place in a file of this size."""
    arrays = {}
    for name, (stored, rows) in listed.items():
        kind, shape = _ARRAYS.get(name, (np.float64, ()))
        if stored not in _TYPES[kind] or not isinstance(rows, int) or rows < 0:
            raise _damaged(f"the array {name!r} has a wrong type or length")
        limits: Any = (-(MAX_COORDINATE**2), MAX_COORDINATE**2) if name in _ARRAYS else None
        if name in _REFERS:
            limits = _REFERS[name][0], np.array([listed[other][1] for other in _REFERS[name][1]])
        arrays[name] = _Stored(opener, file, name, at, rows, np.dtype((stored, shape)), kind, limits)
        at += rows * arrays[name].stored.itemsize + 4 * math.ceil(rows / BLOCK)
    if at != size:
        raise _damaged(f"it has {size:,} bytes, and should have {at:,}")
    return {name: array if name in _ON_DISK else np.asarray(array) for name, array in arrays.items()}


def _geometry(header: dict[str, Any], arrays: dict[str, Any]) -> Geometry:
    by_fracture, by_sheet = (
        {name.removeprefix(start): array for name, array in arrays.items() if name.startswith(start)}
        for start in ("fracture ", "sheet ")
    )
    own = {name: arrays[name] for name in LAYOUT_ARRAYS}
    families = {name: int(number) for name, number in header.get("families", {}).items()}
    layout = Layout(**own, properties=by_fracture, tolerance=float(header["tolerance"]), families=families)
    constraints = Constraints(*(arrays[name] for name in Constraints._fields))
    offsets, resolution = constraints.offsets, arrays["resolution"]
    alike: tuple[Any, ...] = (
        [layout.sheet_fracture, layout.origins, layout.axes, layout.areas, resolution, offsets[1:], *by_sheet.values()],
        [layout.fracture_ids, *by_fracture.values()],
        [layout.trace_sheets, layout.trace_ends],
        [layout.box, range(2)],
        constraints[1:],
    )
    if layout.sheets == 0 or any(len(set(map(len, group))) > 1 for group in alike):
        raise _damaged("its arrays differ in length")
    if offsets[0] != 0 or offsets[-1] != len(constraints.ends) or np.diff(offsets).min() < 3 or layout.areas.min() <= 0:
        raise _damaged("a sheet has no outline")
    if (np.diff(layout.sheet_fracture) < 0).any():
        raise _damaged("its sheets are out of order")
    whole = Whole.stated(header["whole"])
    options = {name: header["options"][name] for name in ("tolerance", "box")}
    options |= {"clip": rows} if (rows := check_clip(header["options"].get("clip"))) else {}
    return Geometry(layout, constraints, resolution, by_sheet, float(header["gap"]), header["curved"], options, whole)
