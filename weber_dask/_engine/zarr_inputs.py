"""Paths and URLs as arguments: opening the Zarr array or the point store that lies there."""

from typing import Any

from .._errors import InputError, option
from .locations import Location, absolute, any_chunk_grid, filesystem, zarr_store
from .sources import Source
from .store import StoreInfo, parse_info


def open_zarr(value: Location, parameter: str) -> Any:
    """The Zarr array or group at a path or URL."""
    import zarr

    location = absolute(value)
    try:
        with any_chunk_grid():
            return zarr.open(store=zarr_store(location, read_only=True), mode="r")
    except (FileNotFoundError, NotADirectoryError, FileExistsError, zarr.errors.NodeNotFoundError):
        system, path = filesystem(location)
        if not system.exists(path):
            raise FileNotFoundError(f"There is no Zarr array or point store at {location}.") from None
        raise InputError(
            f"{location} is neither a Zarr array nor a point store. "
            "`weber-dask ingest` turns a table into a point store.",
            parameter=parameter,
        ) from None
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise InputError(
            f"The Zarr metadata in {location} cannot be read: {error}", parameter=parameter
        ) from error


def store_sources(group: Any) -> tuple[StoreInfo, dict[str, Source]]:
    """What a point store says of itself, and a source for each of its arrays."""
    from .sources.zarr_array import ZarrSource, describe

    location = describe(group)
    info = parse_info(dict(group.attrs), location)
    if info is None:
        names = ", ".join(sorted(group.array_keys())[:10]) or "none"
        raise InputError(
            f"{location} is a Zarr group, but no point store. Give the path of one of its arrays: {names}.",
            parameter="X",
        )
    sources: dict[str, Source] = {}
    for name, shape in info.shapes.items():
        try:
            array = group[name]
        except (KeyError, ValueError, TypeError):
            array = None
        if array is None or getattr(array, "shape", None) != shape:
            raise InputError(
                f"The point store {location} is damaged: its array {name!r} is missing, unreadable, "
                f"or not of shape {shape}.",
                parameter="X",
            )
        sources[name] = ZarrSource(array, strict=True)
    return info, sources


def refuse_second_amounts(info: StoreInfo, amounts: dict[str, Any]) -> None:
    stored = ("sample_weight", "weights", info.weight_column), ("load", "loads", info.load_column)
    for parameter, noun, column in stored:
        if parameter in amounts and column is not None:
            raise InputError(
                f"Cannot use {option(parameter)} with a point store that has its own {noun}, "
                f"from the column {column!r}.",
                parameter=parameter,
            )
