"""The error for bad input, and how a message names an argument to whoever gave it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


class InputError(ValueError):
    """Data or an argument that cannot be used. The message names the cause.

    Attributes
    ----------
    parameter : str or None
        The Python name of the argument that is at fault, or that would mend the fault.

    Examples
    --------
    >>> from weber_dask import InputError, WeberClustering
    >>> try:
    ...     WeberClustering(0).fit([[1.0], [2.0]])
    ... except InputError as error:
    ...     print(error.parameter)
    n_clusters
    """

    def __init__(self, message: str, *, parameter: str | None = None) -> None:
        super().__init__(message)
        self.parameter = parameter


class InfeasibleError(InputError):
    """No plan keeps all the rules. The message names those that conflict."""


class NotSolvedError(InputError):
    """No plan that keeps all the rules was found in the time or effort allowed, but one may exist."""


def _as_argument(parameter: str, value: Any) -> str:
    if parameter.startswith("Sites."):
        return f"Sites(..., {parameter.removeprefix('Sites.')}={value!r})"
    return parameter if value is None else f"{parameter}={value!r}"


_spellings: list[Callable[[str, Any], str]] = [_as_argument]


def option(parameter: str, value: Any = None) -> str:
    """An argument, with a value or without, as the user would write it: `n_clusters=5`, or `-k 5`."""
    return _spellings[-1](parameter, value)


def current_spelling() -> Callable[[str, Any], str]:
    return _spellings[-1]


@contextmanager
def spelling_options(spell: Callable[[str, Any], str]) -> Iterator[None]:
    """Let `spell(parameter, value)` word every `option` in this process until the block ends."""
    _spellings.append(spell)
    try:
        yield
    finally:
        _spellings.pop()
