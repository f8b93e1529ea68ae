"""Reading the chunks of a local, uncompressed Zarr array straight from their files."""

import os
from math import prod
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
from numpy.typing import NDArray

from .chunks import Chunks, Gap
from .grid import Index


class PlainChunks(Chunks):
    """Uncompressed local files, read by the task's own thread with no copy, in parts if possible."""

    def __init__(self, array: Any, dtype: "np.dtype[Any]", *, by_column: bool, checksum: bool) -> None:
        super().__init__(array)
        self._folder = Path(array.store.root, array.path).absolute()
        self._dtype, self._by_column, self.whole = dtype, by_column, checksum
        self.strip_rows = array.chunks[0]

    def read(self, start: int, stop: int) -> tuple[NDArray[Any], list[Gap]]:
        parts, gaps = [], []
        for index, (rows, *columns) in self._files.tiles(start, stop):
            top = rows.start - index[0] * self.strip_rows
            try:
                part = self._read_file(index, top, top + stop - start)
            except (FileNotFoundError, NotADirectoryError):
                gaps.append(Gap(index, self._files.box(index)))
                part = np.full(
                    (stop - start, *self.grid.largest[1:]), self.array.fill_value or 0, self._dtype
                )
            except OSError as error:
                raise self._unreachable(index, error.strerror or error) from error
            parts.append(part[:, *(slice(own.stop - own.start) for own in columns)])
        return parts[0] if len(parts) == 1 else np.hstack(parts), gaps

    def _read_file(self, index: Index, top: int, bottom: int) -> NDArray[Any]:
        height, *width = self.grid.largest
        size = self.chunk_bytes + 4 * self.whole
        first, count = (0, height) if self.whole else (top, bottom - top)
        n_runs = prod(width) if self._by_column else 1
        step = self.chunk_bytes // (n_runs * height)
        with (self._folder / self.key(index)).open("rb") as file:
            if (found := file.seek(0, os.SEEK_END)) != size:
                raise self._corrupt(index, f"it has {found:,} bytes in place of {size:,}.")
            runs = []
            for run in range(n_runs):
                file.seek((run * height + first) * step)
                runs.append(file.read(count * step))
            # The checksum releases the GIL only if it is given bytes. Joining a single run copies nothing.
            data = b"".join(runs)
            if self.whole and google_crc32c.value(data).to_bytes(4, "little") != file.read():
                raise self._corrupt(index, "its checksum does not match.")
        values = np.frombuffer(data, self._dtype).reshape(
            (count, *width), order="F" if self._by_column else "C"
        )
        return values[top - first : bottom - first]
