"""A result's labels, read lazily."""

from typing import Any

from .._engine.locations import zarr_store
from .._errors import InputError
from . import summary
from .folder import Folder
from .layouts import LABELS


class _GuardedLabels:
    """Zarr reads a chunk that has gone as the fill value, and one of a later result as if it were ours."""

    def __init__(self, folder: Folder, array: Any) -> None:
        self.folder, self.array, self.written = folder, array, folder.read(summary.NAME)
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, 1

    def __getitem__(self, key: Any) -> Any:
        folder, step = self.folder, self.array.chunks[0]
        start, stop, _ = (key[0] if isinstance(key, tuple) else key).indices(self.shape[0])
        for name in (f"{LABELS}/c/{chunk}" for chunk in range(start // step, -(-stop // step))):
            if not folder.exists(name):
                raise FileNotFoundError(f"Some labels are missing: {folder.show(name)} has gone.")
        labels = self.array[key]
        if not folder.is_file(summary.NAME) or folder.read(summary.NAME) != self.written:
            raise InputError(f"The result in {folder.shown} has changed since it was loaded. Load it again.")
        return labels


def lazy_labels(folder: Folder, n_rows: int) -> Any:
    import dask.array as da
    import zarr

    try:
        array = zarr.open_array(zarr_store(folder.url(LABELS), read_only=True), mode="r")
    except (ValueError, TypeError, KeyError, FileNotFoundError) as error:
        raise InputError(f"{folder.show(LABELS)} is damaged: {error}") from error
    if array.shape != (n_rows,):
        raise InputError(
            f"{folder.show(LABELS)} has shape {array.shape}, but the result has {n_rows:,} rows."
        )
    labels = _GuardedLabels(folder, array)
    return da.from_array(labels, chunks=array.chunks, name=False, fancy=False, meta=array[:0])
