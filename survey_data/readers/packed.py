"""The cells of a large text file, kept compressed by column. A column is unpacked only when it is asked for."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

_SEPARATOR = "\0"  # cannot occur in text
_CODEC = "zstd"
_MAX_PLAIN_BYTES = 2**22  # left uncompressed, so that a file of modest size loses no time


class PackedColumns:
    """Blocks of rows, each held as one compressed string for each column, once there are enough to matter."""

    def __init__(self) -> None:
        self._blocks: list[Sequence[Any]] = []  # by column: an Arrow array, or a string and its size when unpacked
        self._bytes = 0
        self._block_rows: list[int] = []

    def append(self, columns: Sequence[Any]) -> None:
        """Add a block of rows, given as an Arrow array of text for each column."""
        import pyarrow as pa
        import pyarrow.compute as pc

        if not (rows := len(columns[0])):
            return
        self._block_rows.append(rows)
        self._bytes += sum(cells.nbytes for cells in columns)
        if self._bytes <= _MAX_PLAIN_BYTES:
            self._blocks.append(columns)
            return
        texts = [pc.binary_join(pa.ListArray.from_arrays([0, rows], cells), _SEPARATOR)[0] for cells in columns]
        buffers = [text.as_buffer() for text in texts]
        self._blocks.append([(pa.compress(buffer, _CODEC, asbytes=True), buffer.size) for buffer in buffers])

    def cells(self, column: int, start: int, stop: int) -> "pd.Series[Any]":
        """The cells of a column in the rows from `start` up to `stop`."""
        import pyarrow as pa
        import pyarrow.compute as pc

        chunks = []
        first = 0
        for block, rows in zip(self._blocks, self._block_rows, strict=True):
            if first < stop and first + rows > start:
                cells = block[column]
                if isinstance(cells, tuple):
                    text = pa.decompress(*cells, codec=_CODEC, asbytes=True)
                    cells = pc.split_pattern(pa.array([text], pa.string()), _SEPARATOR).flatten()
                chunks.append(cells[max(start - first, 0) : stop - first])
            first += rows
        return pd.Series(pd.arrays.ArrowExtensionArray(pa.chunked_array(chunks, pa.string())))
