"""What is left of `Input`, until its callers have moved to `Dataset`."""

from typing import Any

from .._engine.kinds import is_path
from .dataset import Dataset
from .opening import Like, _is_zarr, options_like

__all__ = ["Input", "Like", "is_table_path", "options_like"]


class Input(Dataset):
    def __new__(cls, source: Any) -> Any:
        return source if isinstance(source, Dataset) else Dataset(source)


def is_table_path(value: Any) -> bool:
    return is_path(value) and not _is_zarr(value)
