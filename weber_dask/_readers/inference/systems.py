"""Which reference system a table's chosen columns are in."""

from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ..._crs import is_geographic, label_of
from ..._errors import InputError, option
from ..layout import ColumnLayout
from ..point_cells import embedded_system
from ..remarks import Remarks, listed
from ..table import TableFile, declared_system
from .profile import Profile, could_be_degrees
from .vocabulary import planar_pairs


def is_declared(table: TableFile, layout: ColumnLayout) -> bool:
    """Whether the coordinates are those that the file marks as its points."""
    columns = {field.column for field in layout.coordinates}
    return table.declared is not None and columns == set(table.declared.columns)


def own_system(profile: Profile, layout: ColumnLayout, remarks: Remarks) -> str | None:
    """What the file says of the coordinates, in its header or in each cell."""
    table, field = profile.table, layout.coordinates[0]
    if table.declared and table.declared.crs and is_declared(table, layout):
        return table.declared.crs
    code = embedded_system(profile[field.column].cells) if field.geometry else None
    return declared_system(code, table.name, remarks)


def with_system(profile: Profile, layout: ColumnLayout, asked: str | None, remarks: Remarks) -> ColumnLayout:
    """The layout in the file's own system, or else in the one `asked` for, and in that system's order."""
    own, name = own_system(profile, layout, remarks), profile.table.name
    if (crs := own or asked) is None:
        return layout
    if len(layout.coordinates) != 2:
        if own:
            return layout
        raise InputError(
            f"{option('crs')} is for two coordinates, and {name} has {listed(layout.names)}. Name the two "
            f"with {option('columns')}.",
            parameter="crs",
        )
    if (
        not own
        and layout.geographic
        and not is_geographic(crs)
        and could_be_degrees(*head_of(profile, layout).T)
    ):
        remarks.note(f"{name} holds latitude and longitude, so it is not taken to be in {label_of(crs)}.")
        return layout
    return in_order_of(layout, crs)


def in_order_of(layout: ColumnLayout, crs: str) -> ColumnLayout:
    """The same two columns, taken to be in another system. Bare numbers are already in its order."""
    first, second = layout.coordinates
    pairs = planar_pairs(layout.names)
    if not layout.geographic and not pairs:
        return replace(layout, crs=crs)
    north_first = layout.geographic or pairs[0].first == second.name
    fields = (first, second) if north_first == is_geographic(crs) else (second, first)
    if layout.geographic != is_geographic(crs) and (first.part is not None or layout.geographic):
        names = axis_names(crs)
        fields = fields[0]._replace(name=names[0]), fields[1]._replace(name=names[1])
    return replace(layout, coordinates=fields, crs=crs)


def axis_names(crs: str | None) -> tuple[str, str]:
    return ("latitude", "longitude") if is_geographic(crs) else ("x", "y")


def head_of(profile: Profile, layout: ColumnLayout) -> Floats:
    """The first rows' coordinates, roughly."""
    return np.column_stack(
        [
            profile[field.column].values if field.part is None else profile[field.column].parts[:, field.part]
            for field in layout.coordinates
        ]
    )
