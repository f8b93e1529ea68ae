"""Which legacy encoding a file is in, once it has proved not to be UTF-8."""

import re
from functools import lru_cache
from itertools import islice

WESTERN = "cp1252"
_ENCODINGS = (
    *(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258, 874, 866, 932, 949)),
    *("gb18030", "big5hkscs", "euc_jis_2004", "koi8-u", "iso8859-2", "iso8859-5", "iso8859-6", "iso8859-7"),
    *("mac-roman", "cp850"),
)
_NOT_WESTERN = re.compile(
    r"[^\0-\x7f]{3}|(?<![A-Za-z0-9])[^\0-\x7f]{2}(?![A-Za-z])|[\ufffdðþýÐÞÝ]|[¢-©¬-¯±³¹¼-¿„”ŸŠ][a-z]"
)
"""Other scripts show as runs of accents in Windows-1252, and other alphabets as signs within words."""
_WESTERN_PRIOR = 3
"""A few names fit many languages, and Windows-1252 is by far the most common."""


def guess_encoding(data: bytes) -> str:
    """The encoding of those lines of `data` that are not UTF-8."""
    lines = (line for line in data.splitlines() if line.decode(errors="ignore").encode() != line)
    # Digits and separators say nothing of a language, and would only dilute the evidence.
    cells = (cell[:200] for line in lines for cell in re.split(rb'[,;\t"]', line) if not cell.isascii())
    return _likeliest(b"\n".join(islice(cells, 1000)))


@lru_cache(maxsize=16)
def _likeliest(sample: bytes) -> str:
    import chardet

    # Euro signs, hard spaces and é say nothing of a language: no other script has words of these bytes alone.
    if sample.translate(None, "€\xa0é".encode(WESTERN)).isascii():
        return WESTERN
    ranked = chardet.detect_all(
        sample, ignore_threshold=True, include_encodings=_ENCODINGS, compat_names=False
    )
    confidence = {WESTERN: 0.0} | {
        str(own["encoding"]): own["confidence"] for own in ranked if own["encoding"]
    }
    if not _NOT_WESTERN.search(sample.decode(WESTERN, "replace")):
        confidence[WESTERN] *= _WESTERN_PRIOR
    return max(confidence, key=confidence.__getitem__)
