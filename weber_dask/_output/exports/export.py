"""What an export is: one more file of a result, made only when it is asked for."""

import importlib.util
import shutil
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..._errors import InputError, option
from ..._model.formulation import Formulation
from ..._model.solution import Solution
from ..._readers.input import Input
from ..._summaries.density import Density
from ..draft import Draft


@dataclass(frozen=True)
class Contents:
    """What an export can draw on."""

    solutions: Sequence[Solution]
    """Measured: one, or for a sweep one for each k."""
    is_sweep: bool
    data: Input
    density: Density


@dataclass(frozen=True)
class Export:
    suffix: str
    """The value of the argument `export`. The file is plan.SUFFIX."""
    library: str
    extra: str
    """The package's extra that installs the library."""
    write: Callable[[Path, Contents], None]
    check: Callable[[Formulation, Input], None] = lambda problem, data: None
    """Refuses, before any work, a problem that has no such file."""

    @property
    def file_name(self) -> str:
        return f"plan.{self.suffix}"

    def require(self, problem: Formulation, data: Input) -> None:
        if importlib.util.find_spec(self.library) is None:
            raise InputError(
                f"{option('export', self.suffix)} needs {self.library}, of the {self.extra} extra. In "
                f"weber-dask's folder, run: pip install '.[{self.extra}]'",
                parameter="export",
            )
        self.check(problem, data)

    def add_to(self, draft: Draft, contents: Contents) -> None:
        # The libraries write only to local paths, and the result may lie behind a URL.
        with tempfile.TemporaryDirectory(prefix="weber-dask-") as folder:
            path = Path(folder, self.file_name)
            self.write(path, contents)
            with path.open("rb") as made, draft.create(self.file_name) as file:
                shutil.copyfileobj(made, file)
