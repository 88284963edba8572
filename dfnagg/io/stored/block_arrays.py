"""The arrays of a traces file: blocks of rows, each followed by its CRC-32, so that some rows can be read alone.

A reader seeks to the blocks that it needs. It does not map the file, since mapped pages count as its memory.
"""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Ints
from dfnagg.errors import InputError
from dfnagg.io.files import naming

#: The rows under one checksum.
BLOCK_ROWS = 4096
_CHECKSUM_BYTES = 4


def damaged_traces_file(cause: str) -> InputError:
    """The error for a traces file whose content contradicts itself."""
    return InputError(f"it is damaged: {cause}; make it again with `dfnagg traces`")


def write_blocks(array: NDArray[Any], stored_type: str, stream: IO[bytes]) -> None:
    """Write an array in blocks, converted to a NumPy type such as "<i4"."""
    for start in range(0, len(array), BLOCK_ROWS):
        block = array[start : start + BLOCK_ROWS].astype(stored_type).tobytes()
        stream.write(block + _checksum(block))


def _checksum(block: bytes) -> bytes:
    return zlib.crc32(block).to_bytes(_CHECKSUM_BYTES, "little")


@dataclass(frozen=True)
class BlockArray:
    """An array on disk, whose rows are checked as they are read.

    `array[rows]` reads some rows, which must ascend, and `np.asarray(array)` reads all.
    """

    open_file: Callable[[], IO[bytes]]
    #: What messages call the file.
    file_name: str
    name: str
    #: The byte of the file at which the first block starts.
    position: int
    rows: int
    #: The type of a whole row on disk, which includes the row's shape.
    stored_row: np.dtype[Any]
    #: The type of the values that are returned.
    value_type: type
    #: Values must be at least the first limit, and under the second, which may be one for each column.
    limits: tuple[float, Any] | None

    def __len__(self) -> int:
        return self.rows

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return self._read(None)

    def __getitem__(self, rows: Ints) -> NDArray[Any]:
        return self._read(rows)

    @property
    def end(self) -> int:
        """The byte of the file that follows the last block."""
        blocks = math.ceil(self.rows / BLOCK_ROWS)
        return self.position + self.rows * self.stored_row.itemsize + blocks * _CHECKSUM_BYTES

    def _read(self, rows: Ints | None) -> NDArray[Any]:
        """These rows, or all for None."""
        with naming(self.file_name):
            try:
                with self.open_file() as stream:
                    values = self._gather(stream, rows)
            except OSError as error:
                raise InputError(f"cannot read it: {error.strerror}") from None
            if self.limits is not None:
                low, high = self.limits
                if not ((values >= low) & (values < high)).all():
                    raise damaged_traces_file(f"the array {self.name!r} has a value out of range")
        return values

    def _gather(self, stream: IO[bytes], rows: Ints | None) -> NDArray[Any]:
        count = self.rows if rows is None else len(rows)
        values: NDArray[Any] = np.empty((count, *self.stored_row.shape), self.value_type)
        # Block `b` fills `values[offsets[b]:offsets[b + 1]]`.
        first_rows = np.arange(0, self.rows + BLOCK_ROWS, BLOCK_ROWS)
        offsets = first_rows.clip(max=self.rows) if rows is None else np.searchsorted(rows, first_rows)
        for number, (start, end) in enumerate(pairwise(offsets.tolist())):
            if start < end:
                block = self._block(stream, number)
                values[start:end] = block if rows is None else block.take(rows[start:end] % BLOCK_ROWS, axis=0)
        return values

    def _block(self, stream: IO[bytes], number: int) -> NDArray[Any]:
        row_bytes = self.stored_row.itemsize
        stream.seek(self.position + number * (BLOCK_ROWS * row_bytes + _CHECKSUM_BYTES))
        block = stream.read(min(BLOCK_ROWS, self.rows - number * BLOCK_ROWS) * row_bytes)
        if stream.read(_CHECKSUM_BYTES) != _checksum(block):
            raise damaged_traces_file(f"the array {self.name!r} fails its checksum")
        return np.frombuffer(block, self.stored_row)
