"""What a column's name says of it. The words themselves are in `lexicon`."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from . import lexicon

_LETTERS = str.maketrans("łøđıيك", "lodiیک") | {ord("æ"): "ae"}
_UNSPACED = re.compile("[\u0e00-\u0eff\u3040-\u9fff\uac00-\ud7af]")  # Thai, Lao, Japanese, Chinese, Korean.


def _plain_words(name: str) -> list[str]:
    letters = (
        c for c in unicodedata.normalize("NFKD", name[:200]) if not unicodedata.category(c).startswith("M")
    )
    plain = unicodedata.normalize("NFC", "".join(letters))
    spaced = re.sub(
        r"(?<=[a-z])(?=[A-Z][a-z])|(?<=[a-z]{2})(?=[A-Z]\b)|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", plain
    )
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold().translate(_LETTERS))


def _set(text: str) -> frozenset[str]:
    return frozenset("".join(_plain_words(term)) for term in text.split())


def _terms_pattern(terms: Iterable[str]) -> re.Pattern[str]:
    """Finds the terms that spaces do not set apart: those of several words, and those in unspaced scripts."""
    found = {rf"\b{' '.join(_plain_words(term))}\b" for term in terms if "_" in term}
    found |= {"".join(_plain_words(term)) for term in terms if _UNSPACED.search(term) and len(term) > 1}
    return re.compile("|".join(sorted(found, key=lambda term: (-len(term), term))))


_LATITUDES, _LONGITUDES, _SIZES = map(_set, (lexicon.LATITUDES, lexicon.LONGITUDES, lexicon.SIZES))
_EASTINGS, _NORTHINGS, _HEIGHTS = map(_set, (lexicon.EASTINGS, lexicon.NORTHINGS, lexicon.HEIGHTS))
_QUALIFIERS, _NOT_PLACES, _PLACES = map(_set, (lexicon.QUALIFIERS, lexicon.NOT_PLACES, lexicon.PLACES))
_ID_ENDINGS, _ID_BEGINNINGS, _LABELS = map(_set, (lexicon.ID_ENDINGS, lexicon.ID_BEGINNINGS, lexicon.LABELS))
_NAMES, _SITES, _TOWNS = map(_set, (lexicon.NAMES, lexicon.SITES, lexicon.TOWNS))
_WEIGHTS, _CAPACITIES, _COSTS = map(_set, (lexicon.WEIGHTS, lexicon.CAPACITIES, lexicon.COSTS))
_DISTANCES = _set(lexicon.DISTANCES)
_PLACE_KINDS = {
    "postcode": _set(lexicon.POSTCODES),
    "country": _set(lexicon.COUNTRIES),
    "state": _set(lexicon.STATES),
    "county": _set(lexicon.COUNTIES),
    "town": _TOWNS,
}
_TERMS = _terms_pattern(lexicon.ALL.split())


@lru_cache(maxsize=1 << 16)
def words(name: str) -> tuple[str, ...]:
    """The words of a name, without case or accents: "pickupLat (°N)" gives pickup, lat, n."""
    text = _TERMS.sub(lambda term: f" {term[0].replace(' ', '')} ", " ".join(_plain_words(name)))
    return tuple(text.split())


def folded(name: str) -> str:
    """A name as it is compared with others: without case, accents, spaces or punctuation."""
    return "".join(words(name)) or name.strip()


class NamedPair(NamedTuple):
    """Two columns that are named as the axes of one place."""

    first: str
    second: str
    stem: tuple[str, ...]
    """The other words of their names."""


def _stems(name: str, axis: frozenset[str], *, glued: bool) -> list[tuple[str, ...]]:
    """What is left of a name without the word for an axis, for each way in which it holds one."""
    parts, stems = words(name), []
    for index, word in enumerate(parts):
        rests = [""] if word in axis else []
        if glued and not rests and len(word) < 30:
            rests += [word[:cut] for cut in range(1, len(word) - 2) if word[cut:] in axis]
            rests += [word[cut:] for cut in range(3, len(word)) if word[:cut] in axis]
        for rest in rests:
            others = (*parts[:index], rest, *parts[index + 1 :])
            stems.append(tuple(other for other in others if other and not (glued and other in _QUALIFIERS)))
    return [stem for stem in stems if not _NOT_PLACES.intersection(stem)]


def _pairs(
    names: Iterable[str], one: frozenset[str], other: frozenset[str], *, glued: bool
) -> list[NamedPair]:
    firsts: dict[tuple[str, ...], list[str]] = {}
    seconds: dict[tuple[str, ...], list[str]] = {}
    for name in names:
        if not (one.intersection(words(name)) and other.intersection(words(name))):
            for found, axis in ((firsts, one), (seconds, other)):
                for stem in dict.fromkeys(_stems(name, axis, glued=glued)):
                    found.setdefault(stem, []).append(name)
    pairs = {
        (first, second): stem
        for stem in firsts
        for first, second in zip(firsts[stem], seconds.get(stem, ()), strict=False)
        if first != second
    }
    return [NamedPair(*columns, stem) for columns, stem in pairs.items()]


def geographic_pairs(names: Sequence[str]) -> list[NamedPair]:
    """Each latitude with its longitude."""
    if pairs := _pairs(names, _LATITUDES, _LONGITUDES, glued=True):
        return pairs
    latitudes, longitudes = ([name for name in names if axis_of(name) == axis] for axis in ("lat", "lon"))
    return [NamedPair(latitudes[0], longitudes[0], ())] if len(latitudes) == len(longitudes) == 1 else []


def planar_pairs(names: Sequence[str]) -> list[NamedPair]:
    """Each x with its y."""
    return _pairs(names, _EASTINGS, _NORTHINGS, glued=False)


def height_of(pair: NamedPair, names: Iterable[str]) -> str | None:
    return next((name for name in names if pair.stem in _stems(name, _HEIGHTS, glued=False)), None)


def axis_of(name: str) -> str | None:
    """Which one of "lat" and "lon" a word of the name means, if any."""
    axes = axes_in(name)
    return axes[0] if len(axes) == 1 and not _NOT_PLACES.intersection(words(name)) else None


def axes_in(name: str) -> list[str]:
    """The axes that a name mentions, in its order: "lon_lat" gives lon, lat."""
    axes = []
    for word in words(name):
        glued = re.fullmatch(r"(lat|lon|lng|long)(?:itude)?(lat|lon|lng|long)(?:itude)?", word)
        for part in glued.groups() if glued else (word,):
            axes += ["lat"] * (part in _LATITUDES) + ["lon"] * (part in _LONGITUDES)
    return list(dict.fromkeys(axes))


def is_lone_axis(name: str) -> bool:
    """Whether a name can hardly mean anything but a latitude or a longitude."""
    return folded(name) in ("lat", "latitude", "lon", "lng", "longitude", "breitengrad", "langengrad")


def names_far_side(name: str, partner: str, letters: str) -> bool:
    """Whether the name counts degrees south or west, as "Longitude (°W)" does. `letters` is "NS" or "EW".

    A word that the other axis has too, such as the w of "w3.org" or of "w_lat" and "w_lon", says nothing.
    """
    sides = {"n": "north", "s": "south", "e": "east", "w": "west"}
    own = set(words(name)) - set(words(partner))
    near, far = ({letter, sides[letter]} & own for letter in letters[:2].lower())
    return bool(far and not near)


def meaning_of_o(longitude: str) -> str | None:
    """The hemisphere, "E" or "W", that O stands for in the language of a heading, if that shows."""
    parts = set(words(longitude))
    if parts & {"lange", "laenge", "langengrad", "laengengrad", "lengte", "lengtegraad"}:
        return "E"
    return "W" if parts & {"longitud", "longitudine"} else None


def may_be_size(latitude: str) -> bool:
    return bool(_SIZES.intersection(words(latitude)))


def names_place(name: str) -> bool:
    return bool(_PLACES.intersection(words(name))) or len(axes_in(name)) == 2


def names_coordinates(names: Sequence[str]) -> bool:
    return bool(geographic_pairs(names) or planar_pairs(names)) or any(
        len(axes_in(name)) == 2 for name in names
    )


def names_label(name: str) -> bool:
    """Whether the name is that of an id or a label, whatever the values."""
    return folded(name) in _LABELS or words(name)[-1:] == ("id",) or name.strip() in ("#", "№", "N°")


def names_id(name: str) -> bool:
    """Whether the name is that of an id, given that the values are whole: a refractive index is none."""
    parts = words(name) or ("",)
    glued = re.search(
        r"(nummer|number|index|code)$|(customer|user|store|site|order|item|station|point)id$", parts[-1]
    )
    return parts[-1] in _ID_ENDINGS or parts[0] in _ID_BEGINNINGS or bool(glued)


def names_weight(name: str) -> bool:
    parts = words(name)
    glued = any(
        part.startswith(("einwohner", "popul")) or part.endswith(("gewicht", "menge")) for part in parts
    )
    return glued or bool(_WEIGHTS.intersection(parts))


def names_site(name: str) -> bool:
    """Whether a column of a site file names its sites, even if by numbers."""
    return bool((_NAMES | _SITES).intersection(words(name)))


def names_capacity(name: str) -> bool:
    return any(word in _CAPACITIES or word.endswith(("kapazitat", "capaciteit")) for word in words(name))


def names_cost(name: str) -> bool:
    return any(word in _COSTS or word.endswith(("kosten", "kostnad", "miete")) for word in words(name))


def names_distance(name: str) -> bool:
    return bool(_DISTANCES.intersection(words(name)))


def kind_of_place(name: str) -> str | None:
    """Which part of an address a heading stands for, if any."""
    parts = {*words(name), folded(name)}
    return next((kind for kind, known in _PLACE_KINDS.items() if known & parts), None)


def roles_named(title: str) -> set[str]:
    """The roles of the tables that a sheet of this title may hold."""
    return {role for role, known in lexicon.SHEETS.items() if set(known.split()) & set(words(title))}
