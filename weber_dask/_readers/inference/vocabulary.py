"""What a column's name says of it, in the main European languages."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

_LETTERS = str.maketrans({"ł": "l", "ø": "o", "æ": "ae", "đ": "d", "ı": "i"})


@lru_cache(maxsize=1 << 16)
def words(name: str) -> tuple[str, ...]:
    """The words of a name, without case or accents: "pickupLat (°N)" gives pickup, lat, n."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name[:200]) if not unicodedata.combining(c))
    spaced = re.sub(
        r"(?<=[a-z])(?=[A-Z][a-z])|(?<=[a-z]{2})(?=[A-Z]\b)|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", plain
    )
    return tuple(re.findall(r"[^\W\d_]+|\d+", spaced.casefold().translate(_LETTERS)))


def folded(name: str) -> str:
    """A name as it is compared with others: without case, accents, spaces or punctuation."""
    return "".join(words(name)) or name.strip()


def _set(text: str) -> frozenset[str]:
    return frozenset(map(folded, text.split()))


_LATITUDES = _set(
    "lat latitude latitudes lattitude latitute lati lats latitud latitudine latituda breite breitengrad "
    "breedte breedtegraad szerokość szer šířka širina bredd breddgrad bredde breddegrad leveysaste "
    "leveyspiiri szélesség enlem platuma laiuskraad широта πλάτος 纬度 緯度 위도"
)
_LONGITUDES = _set(
    "lon lng long longitude longitudes longtitude longitute logitude longi lons longitud longitudine "
    "longituda länge laenge längengrad laengengrad lengte lengtegraad długość dług délka dĺžka dužina "
    "dolžina längd längdgrad lengde lengdegrad længde længdegrad pituusaste pituuspiiri hosszúság boylam "
    "ilguma pikkuskraad долгота довгота дължина μήκος 经度 経度 경도"
)
_SIZES = _set("breite breedte szerokość szer šířka širina bredd bredde szélesség πλάτος")
"""These also mean width, as their partners mean length."""
_EASTINGS = _set("x easting eastings rechtswert ostwert xcoord xcoordinate xkoord xpos coordx posx utmx")
_NORTHINGS = _set("y northing northings hochwert nordwert ycoord ycoordinate ykoord ypos coordy posy utmy")
_HEIGHTS = _set("z zcoord zcoordinate zkoord zpos coordz posz")
_QUALIFIERS = _set("x y n e north east northing easting")
_NOT_PLACES = _set(
    "err error errors accuracy acc precision uncertainty std sd sigma var dir direction hem ref"
)
_PLACES = _set(
    "coord coords coordinate coordinates coordonnées coordonnee coordenadas coordenada coordinaten "
    "koordinaten koordinate koordinater koordinaatit współrzędne souřadnice координаты geo gps geopoint "
    "geocode geocoded geoloc geolocation geolocalisation georeference geom geometry wkt location loc "
    "localisation localização localización position posición posizione standort ubicación locatie point "
    "latlon latlng latlong lonlat lnglat longlat wgs"
)
_ID_ENDINGS = _set(
    "id ids idx index ind key no nr num number nummer numéro numero code uid uuid guid label labels class "
    "cluster zip zipcode postcode plz fips geoid phone date timestamp"
)
_ID_BEGINNINGS = _set("id identifiant identifier identificador code codigo codice cod unnamed index")
_LABELS = _set(
    "label labels class classe klasse cluster target category group species name row rowid rownames node fid "
    "gid oid objectid ogcfid geonameid osmid"
)
_SITES = _set(
    "name nom nombre nome naam nazwa site store shop branch depot warehouse facility filiale standort"
)
_WEIGHTS = _set(
    "weight weights w wt wgt demand pop population populacao poblacion popolazione inhabitants einwohner "
    "bevölkerung habitants habitantes abitanti inwoners gewicht poids peso waga vikt bedarf nachfrage "
    "demande demanda domanda capacity capacité capacidad capacita kapazität count counts anzahl qty quantity "
    "menge volume orders sales revenue umsatz amount customers kunden households visits trips load mass "
    "tonnes tons pallets units frequency"
)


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


def names_far_side(name: str, letters: str) -> bool:
    """Whether the name counts degrees south or west, as "Longitude (°W)" does. `letters` is "NS" or "EW"."""
    sides = {"n": "north", "s": "south", "e": "east", "w": "west"}
    near, far = ({letter, sides[letter]}.intersection(words(name)) for letter in letters[:2].lower())
    return bool(far and not near)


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
    return bool(_SITES.intersection(words(name)))
