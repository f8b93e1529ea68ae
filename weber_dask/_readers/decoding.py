"""Any encoding, as a stream of UTF-8."""

import codecs
import re
import struct
from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import chain, islice

import pyarrow as pa

from .._errors import InputError, option
from .files import File
from .remarks import Remarks

PIECE_BYTES = 1 << 20
_FETCHED_BYTES = 8 << 20

_WESTERN = "cp1252"
_LEGACY = (
    *(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258, 874, 866, 932, 949)),
    *("gb18030", "big5hkscs", "euc_jis_2004", "koi8-u", "iso8859-2", "iso8859-5", "iso8859-6", "iso8859-7"),
    *("mac-roman", "cp850"),
)
_NOT_WESTERN = re.compile(
    r"[^\0-\x7f]{3}|(?<![A-Za-z0-9])[^\0-\x7f]{2}(?![A-Za-z])|[\ufffdðþýÐÞÝ]|[¢-©¬-¯±³¹¼-¿„”ŸŠ][a-z]"
)
"""Other scripts show as runs of accents in Windows-1252, and other alphabets as signs within words."""
_WESTERN_PRIOR = 3
"""A few names fit many languages, and Windows-1252 is by far the most common. Alone, chardet reads Nîmes
as Baltic and Coruña as Polish."""


def pieces(
    file: File, encoding: str | None, remarks: Remarks, span: range | None = None, line: int = 1
) -> Iterator[bytes]:
    """The file's text, without a byte-order mark, in pieces that split no character.

    With a `span` of whole lines, of which the first has the number `line`, it is the text of those bytes.
    """
    known = _known_encoding(file.start, encoding)
    stream = _recoded(file, span, known, line) if known else _mostly_utf8(file, span, remarks)
    for index, piece in enumerate(filter(None, stream)):
        while index == 0 and not (span and span.start) and piece.startswith(codecs.BOM_UTF8):
            piece = piece[3:]
        yield piece


def first_text(file: File) -> str:
    """The beginning of a file, well enough decoded to tell its format."""
    return file.start.decode(_known_encoding(file.start) or "utf-8", "replace").lstrip("\ufeff \t\r\n")


def can_be_cut(file: File, encoding: str | None) -> bool:
    """Whether the file can be decoded from any line feed on."""
    name = codecs.lookup(_known_encoding(file.start, encoding) or "utf-8").name
    return not (file.packing() or re.search("utf-(7|16|32)|2022|hz", name)) and b"\n".decode(name) == "\n"


def is_utf8(data: bytes) -> bool:
    edges = pa.py_buffer(struct.pack("=2i", 0, len(data)))
    try:  # Seven times as fast as decoding.
        pa.Array.from_buffers(pa.string(), 1, [None, edges, pa.py_buffer(data)]).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


@lru_cache(maxsize=16)
def _known_encoding(start: bytes, given: str | None = None) -> str | None:
    """UTF-16 or UTF-32, which have zero bytes; else the one given, unless a byte-order mark says UTF-8."""
    if b"\0" in start:
        import chardet

        if re.match("(?i)utf-(16|32)", found := chardet.detect(start)["encoding"] or ""):
            return found.lower()
    return "utf-8" if given and start.startswith(codecs.BOM_UTF8) else given


def _undecoded(file: File, span: range | None) -> Iterator[bytes]:
    if span is None:
        with file.unpacked() as stream:
            yield from iter(partial(stream.read, PIECE_BYTES), b"")
        return
    with file.raw(_FETCHED_BYTES) as stream:
        stream.seek(span.start)
        for start in span[::PIECE_BYTES]:
            yield stream.read(min(PIECE_BYTES, span.stop - start))


def _recoded(file: File, span: range | None, encoding: str, line: int) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)()
    for data in chain(_undecoded(file, span), [b""]):
        try:
            text = decoder.decode(data, final=not data)
        except UnicodeDecodeError as error:
            line += error.object[: error.start].decode(encoding, "replace").count("\n")
            raise InputError(
                f"{file.name}, line {line}, is not valid {encoding}: the file is damaged, "
                f"or {option('encoding')} must name another encoding.",
                parameter="encoding",
            ) from None
        line += text.count("\n")
        yield text.encode(errors="replace")


def _mostly_utf8(file: File, span: range | None, remarks: Remarks) -> Iterator[bytes]:
    """UTF-8, but a legacy encoding in any line that is not: the first such line may come late."""
    legacy = None
    for data in _whole_characters(file, span):
        if not (data.isascii() or is_utf8(data)):
            if legacy is None:
                # The top of the file decides for all its spans, if it has such a line.
                top = data if span is None else next(_whole_characters(file, None))
                legacy = guess_encoding(data if is_utf8(top) else top)
                remarks.note(
                    f"{file.name} is not UTF-8, and was read as {legacy.replace(_WESTERN, 'Windows-1252')}. "
                    f"If its text looks wrong, name the encoding, as in {option('encoding', 'cp1251')}."
                )
            data = _from_legacy(data, legacy)
        yield data


def _whole_characters(file: File, span: range | None) -> Iterator[bytes]:
    """The file in pieces that end, if they can, in a byte that no encoding uses within a character."""
    held = b""
    for data in _undecoded(file, span):
        data = held + data
        stop = data.rfind(b"\n") + 1 or len(data.rstrip(bytes(range(0x30, 0x100))))
        stop = stop or len(re.sub(rb"[\xc0-\xff][\x80-\xbf]{0,2}\Z", b"", data))
        held = data[stop:]
        yield data[:stop]
    yield held


def _from_legacy(data: bytes, encoding: str) -> bytes:
    """Files that were joined may have lines of UTF-8 too. But a few East Asian ones are so by chance."""
    lines = [] if data.decode(errors="ignore").isascii() else data.splitlines(keepends=True)
    foreign = [line for line in lines if not line.isascii()]
    utf8 = set(filter(_is_utf8_line, foreign))
    if not utf8 or (encoding != _WESTERN and 4 * sum(line in utf8 for line in foreign) < len(foreign)):
        return data.decode(encoding, "replace").encode()
    return b"".join(line if line in utf8 else line.decode(encoding, "replace").encode() for line in lines)


def _is_utf8_line(line: bytes) -> bool:
    return line.decode(errors="ignore").encode() == line


def guess_encoding(data: bytes) -> str:
    """The encoding of those lines of `data` that are not UTF-8."""
    lines = (line for line in data.splitlines() if not _is_utf8_line(line))
    # Digits and separators say nothing of a language, and would only dilute the evidence.
    cells = (cell[:200] for line in lines for cell in re.split(rb'[,;\t"]', line) if not cell.isascii())
    return _likeliest(b"\n".join(islice(cells, 1000)))


@lru_cache(maxsize=16)
def _likeliest(sample: bytes) -> str:
    import chardet

    # Euro signs, hard spaces and é say nothing of a language: no other script has words of these bytes alone.
    if sample.translate(None, "€\xa0é".encode(_WESTERN)).isascii():
        return _WESTERN
    ranked = chardet.detect_all(sample, ignore_threshold=True, include_encodings=_LEGACY, compat_names=False)
    confidence = {_WESTERN: 0.0} | {own["encoding"]: own["confidence"] for own in ranked if own["encoding"]}
    if not _NOT_WESTERN.search(sample.decode(_WESTERN, "replace")):
        confidence[_WESTERN] *= _WESTERN_PRIOR
    return max(confidence, key=confidence.__getitem__)
