"""A JSON document of any size, read one small value at a time by the standard library's parser."""

import json
import re
from collections.abc import Iterator
from typing import Any

from ..._errors import InputError
from ..limits import JSON_DEPTH, JSON_VALUE_CHARACTERS, MIB
from ..remarks import shown
from ..table import Number

_DECODER = json.JSONDecoder(parse_float=Number, parse_int=Number, parse_constant=Number, strict=False)
_BLANKS = re.compile(r"[\s\x1e]*")  # A GeoJSON sequence puts a record separator before each feature.
_LOOKAHEAD = 32
"""More than any token that the end of the buffer could cut short."""


class JsonStream:
    def __init__(self, pieces: Iterator[bytes], name: str, limit: int = JSON_VALUE_CHARACTERS) -> None:
        self._pieces, self._name, self._limit = pieces, name, limit
        self._text, self._position, self._line, self._ended = "", 0, 1, False

    def _extend(self) -> None:
        self._line += self._text.count("\n", 0, self._position)
        piece = next(self._pieces, None)
        self._text, self._position = self._text[self._position :] + (piece or b"").decode(), 0
        self._ended = piece is None

    def peek(self) -> str:
        """The next character that is not blank, or "" at the end."""
        while True:
            self._position = _BLANKS.match(self._text, self._position).end()  # type: ignore[union-attr]
            if self._position < len(self._text) or self._ended:
                return self._text[self._position : self._position + 1]
            self._extend()

    def skip(self, character: str) -> bool:
        found = self.peek() == character
        self._position += found
        return found

    def expect(self, character: str) -> None:
        if not self.skip(character):
            raise self._invalid(f"expected {character!r}", self._position)

    def value(self) -> Any:
        self.peek()
        while True:
            try:
                value, end = _DECODER.raw_decode(self._text, self._position)
            except json.JSONDecodeError as error:
                cut_short = error.pos > len(self._text) - _LOOKAHEAD or error.msg.startswith("Unterminated")
                if self._ended or not cut_short:
                    raise self._invalid(error.msg.removesuffix(" at").lower(), error.pos) from None
            except RecursionError:
                raise self._too_deep() from None
            else:
                if self._ended or end < len(self._text) - _LOOKAHEAD:
                    break
            if len(self._text) - self._position > self._limit:
                raise InputError(
                    f"{self._place(self._position)}: a feature or other JSON value is larger than the limit "
                    f"of {self._limit // MIB} MiB."
                )
            # Each try starts afresh, so the text is made to grow fast.
            goal = min(self._limit, 4 * (len(self._text) - self._position))
            while not self._ended and len(self._text) - self._position <= goal:
                self._extend()
        if sum(self._text.count(mark, self._position, end) for mark in "[{") > JSON_DEPTH and _is_too_deep(
            value
        ):
            raise self._too_deep()
        self._position = end
        return value

    def items(self) -> Iterator[Any]:
        """The values of the array that comes next."""
        self.expect("[")
        while not self.skip("]"):
            yield self.value()
            if self.peek() != "]":
                self.expect(",")

    def members(self) -> Iterator[str]:
        """The keys of the object that comes next. The caller reads the value after each."""
        self.expect("{")
        while not self.skip("}"):
            if self.peek() != '"':
                raise self._invalid("expected a name in double quotes", self._position)
            key = self.value()
            self.expect(":")
            yield key
            if self.peek() != "}":
                self.expect(",")

    def _place(self, position: int) -> str:
        return f"{self._name}, line {self._line + self._text.count(chr(10), 0, position)}"

    def _invalid(self, cause: str, position: int) -> InputError:
        rest = self._text[position : position + 30].strip()
        where = f"at {shown(rest)}" if rest else "at the end, so the file may be cut short"
        return InputError(f"{self._place(position)}, is not valid JSON: {cause} {where}.")

    def _too_deep(self) -> InputError:
        return InputError(
            f"{self._place(self._position)}: the JSON is nested deeper than the limit of {JSON_DEPTH}."
        )


def _is_too_deep(value: Any) -> bool:
    level = [value]
    for _ in range(JSON_DEPTH):
        inner = (item for each in level for item in (each.values() if isinstance(each, dict) else each))
        level = [item for item in inner if isinstance(item, list | dict)]
    return bool(level)
