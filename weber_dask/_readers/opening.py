"""From the names of inputs to the dataset that reads them."""

from collections.abc import Sequence
from dataclasses import replace

from .._crs import label_of
from .._errors import InputError, option
from .dataset import Dataset
from .files import find_files
from .formats import SUFFIXES
from .formats.excel import Excel
from .formats.tsplib import is_explicit
from .formats.vector import Vector
from .inference.named_columns import require_column
from .inference.profile import Profile
from .layout import ColumnLayout, of_columns
from .matrices.dataset import MatrixDataset
from .options import ReadOptions
from .remarks import Remarks


def open_dataset(inputs: Sequence[str], options: ReadOptions) -> Dataset:
    """Find the inputs' files, and choose the columns from the head of the first.

    An input is a file, a folder or a glob, local or at a URL. A fault in one raises InputError, here or when
    its rows are read, and a missing one FileNotFoundError.
    """
    if isinstance(inputs, str):
        raise TypeError("inputs must be a sequence of paths, not one text.")
    if not inputs:
        raise InputError("There is no input.", parameter="inputs")
    remarks = Remarks()
    files = [file for text in inputs for file in find_files(str(text), SUFFIXES, remarks)]
    if len({(file.location, file.layer) for file in files}) < len(files):
        remarks.warn("A file is named more than once among the inputs, and its rows count each time.")
    if len(files) == 1 and options.distances is None and options.columns is None and is_explicit(files[0]):
        options = replace(options, distances=str(inputs[0]))
    if options.distances == str(inputs[0]):
        options = replace(options, is_matrix=True)
    kind = Dataset if options.distances is None else MatrixDataset
    dataset = kind(inputs, files, options, remarks)
    if options.sheet is not None and len(files) == 1 and not isinstance(dataset.first, Excel):
        remarks.warn(f"{option('sheet')} has no effect, as {files[0].name} is no workbook.")
    if options.layer is not None and len(files) == 1 and not isinstance(dataset.first, Vector):
        remarks.warn(f"{option('layer')} has no effect, as {files[0].name} has no layers.")
    own = dataset.first.declared and dataset.first.declared.crs
    if own and options.crs not in (None, own):
        remarks.warn(f"{option('crs')} is not used for {files[0].name}, which declares {label_of(own)}.")
    return dataset


def open_weights(inputs: Sequence[str], options: ReadOptions) -> Dataset:
    """Only the weights of tables, which need no coordinates. Each point is its own weight."""
    remarks = Remarks()
    files = [file for text in inputs for file in find_files(text, SUFFIXES, remarks)]
    return _Weights(inputs, files, options, remarks)


class _Weights(Dataset):
    def _choose_layout(self, profile: Profile) -> ColumnLayout:
        layout = of_columns([require_column(profile.table, str(self.options.weight), "weight")])
        return replace(layout, weight=layout.coordinates[0])
