"""What the reader has to tell the user: errors, warnings, and notes on what it decided."""

import importlib.util
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import groupby, islice
from typing import Any, NamedTuple

from .._errors import InputError, option
from .._phrases import counted, first_few
from .._progress import note

SHOWN = 5
"""How many places a message lists."""


@contextmanager
def reading(name: str, kind: str) -> Iterator[None]:
    """Put whatever a parser raises at damaged bytes into a message that names the file."""
    try:
        yield
    except (InputError, FileNotFoundError, ConnectionError, TimeoutError):
        raise
    except PermissionError:
        raise InputError(f"{name} cannot be read: permission denied.") from None
    except RecursionError:
        raise InputError(f"{name} cannot be read as {kind}: its values are nested too deeply.") from None
    except UnicodeDecodeError as error:
        raise InputError(
            f"{name} has text that is not {error.encoding}. Name its encoding, as in "
            f"{option('encoding', 'cp1252')}.",
            parameter="encoding",
        ) from error
    except Exception as error:
        cause = "".join(filter(str.isprintable, " ".join(str(error).split())))[:300] or type(error).__name__
        raise InputError(f"{name} cannot be read as {kind}: {cause.rstrip('.')}.") from error


def require_extra(library: str, extra: str, needer: str) -> None:
    """Refuse to go on without an optional library. `needer` is the subject of the message."""
    if importlib.util.find_spec(library) is None:
        raise InputError(
            f"{needer} needs {library}, of the {extra} extra. In weber-dask's folder, run: "
            f"pip install '.[{extra}]'"
        )


def shown(value: str) -> str:
    """A cell or a name, quoted, shortened and free of control characters."""
    return repr(value if len(value) <= 60 else value[:57] + "...")


def listed(names: Sequence[str], most: int = 12) -> str:
    return first_few(names, most, shown)


def lookalikes(texts: Iterable[str]) -> list[str]:
    """Those of some distinct texts that equal another but for case, or for how a letter is encoded."""
    alike: dict[str, list[str]] = {}
    for text in texts:
        alike.setdefault(unicodedata.normalize("NFKC", text).casefold(), []).append(text)
    return [text for same in alike.values() if len(same) > 1 for text in same]


class Finding(NamedTuple):
    """Something that may be true of many rows. `text` has the fields {rows}, {places} and {option}."""

    text: str
    warning: bool = True
    option: tuple[str, Any] = ("", None)
    """A parameter and its value, which are spelled only when the text is shown."""


@dataclass
class _Occurrences:
    count: int = 0
    places: list[tuple[str, str, int]] = field(default_factory=list)

    def describe(self, finding: Finding) -> str:
        parts = []
        for (name, unit), group in groupby(self.places, lambda place: place[:2]):
            numbers = [str(place[2]) for place in group]
            parts.append(f"{name}, {unit}{'s' * (len(numbers) > 1 and unit != 'index')} {', '.join(numbers)}")
        more = self.count - len(self.places)
        places = "; ".join(parts) + (f" and {more:,} more" if more else "")
        flag = finding.option[0] and option(*finding.option)
        return finding.text.format(rows=counted(self.count, "row"), places=places, option=flag)


class Remarks:
    """Notes and warnings, each said once, in a space that does not grow with the number of rows."""

    def __init__(self) -> None:
        self._said: dict[str, bool] = {}
        self._tallies: dict[Finding, _Occurrences] = {}

    def __bool__(self) -> bool:
        """Whether anything has been said."""
        return bool(self._said or self._tallies)

    def note(self, text: str) -> None:
        self._said[text] = False

    def warn(self, text: str) -> None:
        self._said[text] = True

    def wants_places(self, finding: Finding) -> bool:
        return finding not in self._tallies or len(self._tallies[finding].places) < SHOWN

    def count(self, finding: Finding, count: int, name: str, unit: str, places: Iterable[int]) -> None:
        if count:
            tally = self._tallies.setdefault(finding, _Occurrences())
            tally.count += count
            tally.places += [(name, unit, int(place)) for place in islice(places, SHOWN - len(tally.places))]

    def absorb(self, later: "Remarks") -> None:
        """Take in what was said of later rows."""
        self._said |= later._said
        for finding, theirs in later._tallies.items():
            tally = self._tallies.setdefault(finding, _Occurrences())
            tally.count += theirs.count
            tally.places += theirs.places[: SHOWN - len(tally.places)]

    def shift_places(self, by: int) -> None:
        """Renumber the places, which were counted from the start of a part of a file."""
        for tally in self._tallies.values():
            tally.places = [(name, unit, number + by) for name, unit, number in tally.places]

    @property
    def sentences(self) -> set[str]:
        """All that was said, but for the findings."""
        return set(self._said)

    def pass_on(self) -> None:
        """Issue all that was said, as the run's notes and as Python's warnings."""
        for text in self.texts(warning=False):
            note(text)
        for text in self.texts(warning=True):
            warnings.warn(text, stacklevel=3)

    def texts(self, *, warning: bool) -> list[str]:
        said = [text for text, kind in self._said.items() if kind == warning]
        if len(said) > 30:  # A thousand files of one kind would each say the same.
            said[30:] = [f"{len(said) - 30:,} more {'warnings' if warning else 'notes'} are not shown."]
        tallies = sorted(self._tallies.items(), key=lambda tally: tally[1].places[0])
        return said + [tally.describe(finding) for finding, tally in tallies if finding.warning == warning]
