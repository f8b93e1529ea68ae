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
    """No plan keeps all the rules. The message names those that conflict.

    Examples
    --------
    >>> import weber_dask as wd
    >>> try:
    ...     wd.solve(wd.Problem([[0], [1], [2]], k=1, rules=[wd.Capacity(2)]))
    ... except wd.InfeasibleError:
    ...     print("no room")
    no room
    """


class NotSolvedError(InputError):
    """No plan that keeps all the rules was found in the time or effort allowed, but one may exist.

    Examples
    --------
    >>> from weber_dask import InputError, NotSolvedError
    >>> issubclass(NotSolvedError, InputError)
    True
    """


NO_PLAN = (InfeasibleError, NotSolvedError)


def is_bad_input(error: BaseException) -> bool:
    """Whether it is the user's to mend, as against a failure of the run."""
    paths = FileNotFoundError | FileExistsError | IsADirectoryError | NotADirectoryError | PermissionError
    return isinstance(error, InputError | paths)


@contextmanager
def locating_errors(place: str) -> Iterator[None]:
    """Begin the errors of bad input with where it is, such as a scenario or a group."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"In {place}: {error}", parameter=error.parameter) from None
    except OSError as error:
        if not is_bad_input(error):
            raise
        raise type(error)(f"In {place}: {error}") from None


def as_argument(parameter: str, value: Any) -> str:
    if parameter.startswith("Sites."):
        return f"Sites(..., {parameter.removeprefix('Sites.')}={value!r})"
    return parameter if value is None else f"{parameter}={value!r}"


_spellings: list[Callable[[str, Any], str]] = [as_argument]


def option(parameter: str, value: Any = None) -> str:
    """An argument, with a value or without, as the user would write it: `n_clusters=5`, or `-k 5`."""
    return _spellings[-1](parameter, value)


@contextmanager
def spelling_by_default(spell: Callable[[str, Any], str]) -> Iterator[None]:
    """Like `spelling_options`, unless a caller has chosen a spelling already."""
    with spelling_options(spell if len(_spellings) == 1 else _spellings[-1]):
        yield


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
