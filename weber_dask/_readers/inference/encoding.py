"""Which legacy encoding a file is in, once it has proved not to be UTF-8."""

import re
from functools import lru_cache

from .vocabulary import known_words

WESTERN = "cp1252"
_COMMON = (
    *(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258, 874, 866, 932, 949)),
    *("gb18030", "big5hkscs", "euc_jis_2004", "koi8-u", "iso8859-2", "iso8859-5", "iso8859-6", "iso8859-7"),
)
_RARE = ("mac-roman", "cp850", "cp852")
"""A few accents are too little evidence for these, so only a known heading can choose one."""
_WESTERN_ALPHABETS = (
    "äöüßé",
    "àâæçéèêëîïôœùûüÿ",
    "áéíñóúü",
    "áàâãçéêíóôõúü",
    "àçèéíïòóúü",
    "àèéìòù",
    "åäæöøéü",
)
_NO_LATIN_WORD = re.compile(
    r"[^\0-\x7f]{3}|(?<![A-Za-z0-9])[^\0-\x7f]{2}(?![A-Za-z])|\ufffd|[¢-©¬-¯±¹¼-¿][a-z]|\w³\w"
)
_MISREAD_LATVIAN = re.compile(r"ç[b-df-np-tv-z]|[îû][a-z]+a\b")
"""Its long vowels show as French accents, but in places where French has none."""
_WESTERN_PRIOR = 1.2
_SAMPLE_BYTES = 20_000


def guess_encoding(start: bytes, data: bytes) -> str:
    """The encoding of a file that begins with `start`, and of whose lines `data` has the first odd ones."""
    lines = (line for line in data.splitlines() if not line.isascii() and not _decodes(line, "utf-8"))
    # Digits and separators say nothing of a language, and would only dilute the evidence.
    cells = (cell for line in lines for cell in re.split(rb'[,;\t"]', line) if not cell.isascii())
    sample = bytearray()
    for cell in cells:
        if len(sample := sample + cell + b"\n") > _SAMPLE_BYTES:
            break
    return _best_encoding(b"\n".join(start.splitlines()[:10]), bytes(sample))


@lru_cache(maxsize=16)
def _best_encoding(top: bytes, sample: bytes) -> str:
    """The encoding that gives the most known headings; of several such, the likeliest for the sample."""
    possible = [name for name in (*_COMMON, *_RARE) if name == WESTERN or _mostly_decodes(sample, name)]
    scores = {name: _n_headings(top.decode(name, "replace")) for name in possible}
    best = [name for name in possible if scores[name] == max(scores.values())]
    best = [name for name in best if name not in _RARE] or best
    western = sample.decode(WESTERN, "replace")
    if len(best) == 1 or (WESTERN in best and _is_western(western)):
        return best[0]
    import chardet

    ranked = chardet.detect_all(sample, ignore_threshold=True, include_encodings=best, compat_names=False)
    confidence = dict.fromkeys(best, 0.0) | {str(each["encoding"]): each["confidence"] for each in ranked}
    # Names from many Western countries fit no one language. Icelandic letters more often are misread Turkish.
    if WESTERN in best and not _NO_LATIN_WORD.search(western) and not set("ðþý") & set(western.lower()):
        confidence[WESTERN] *= _WESTERN_PRIOR
    return max(best, key=confidence.__getitem__)


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _mostly_decodes(sample: bytes, encoding: str) -> bool:
    """A few faults are allowed: old programs cut cells to a length in bytes, even within a character."""
    return sample.decode(encoding, "replace").count("\ufffd") <= len(sample) // 200


def _n_headings(text: str) -> int:
    """How many known words a reading gives that owe something to the encoding, and are no accident."""
    names = (name for name in re.findall(r"[^\W\d_]+(?: [^\W\d_]+)?", text) if not name.isascii())
    found = {word for name in names for word in known_words(name) - known_words(_ascii_part(name))}
    return sum(len(word.encode()) > 4 for word in found)


def _ascii_part(name: str) -> str:
    return name.encode("ascii", "replace").decode()


def _is_western(text: str) -> bool:
    """Whether a text has only the accents of one Western language, in Latin words.

    Detectors often take a few such names for Czech or Lithuanian, though Windows-1252 is far more common.
    """
    # Other scripts show as runs of accents, and other alphabets as signs within words.
    if len({sign for sign in text if not sign.isascii()}) > 2 and _NO_LATIN_WORD.search(text):
        return False
    if _MISREAD_LATVIAN.search(text):
        return False
    letters = {letter for letter in text.lower() if letter.isalpha() and not letter.isascii()} - set("ªºµ")
    return any(letters <= set(alphabet) for alphabet in _WESTERN_ALPHABETS)
