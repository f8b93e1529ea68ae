"""What a column's heading, or a sheet's title, says of it, in many languages.

In the lists of terms, case and accents do not matter, and an underscore joins the words of one term.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

_LATITUDES = """
    lat latitude latitudes lattitude latitute lati lats latitud latitudine latituda breite breitengrad
    breedte breedtegraad szerokość szer šířka širina bredd breddgrad bredde breddegrad leveysaste
    leveyspiiri szélesség enlem platuma laiuskraad широта πλάτος 纬度 緯度 위도 lintang latitudinea
    gjerësia ширина географска_ширина шырата ендік vĩ_độ vĩ_tuyến ละติจูด ละติจูต เส้นรุ้ง خط_العرض
    خط_عرض دائرة_العرض دائرة_عرض عرض_جغرافیایی عرض_البلد קו_רוחב קו_הרוחב अक्षांश অক্ষাংশ განედი
    լայնություն breiddargráða 北緯 北纬 platums
"""
_LONGITUDES = """
    lon lng long longitude longitudes longtitude longitute logitude longi lons longitud longitudine
    longituda länge laenge längengrad laengengrad lengte lengtegraad długość dług délka dĺžka dužina
    dolžina längd längdgrad lengde lengdegrad længde længdegrad pituusaste pituuspiiri hosszúság boylam
    ilguma pikkuskraad долгота довгота дължина μήκος 经度 経度 경도 經度 bujur longitudinea gjatësia
    дужина должина даўгата бойлық garums kinh_độ kinh_tuyến ลองจิจูด ลองติจูด ลองจิจูต เส้นแวง خط_الطول
    خط_طول طول_جغرافیایی طول_البلد קו_אורך קו_האורך देशांतर देशान्तर দ্রাঘিমাংশ გრძედი երկայնություն
    lengdargráða 東経 東經 东经
"""
# These latitudes also mean width, as their partners mean length.
_SIZES = """
    breite breedte szerokość szer šířka širina bredd bredde szélesség πλάτος ширина gjerësia platums
"""
_EASTINGS = """
    x easting eastings rechtswert ostwert xcoord xcoordinate xkoord xpos coordx posx utmx
"""
_NORTHINGS = """
    y northing northings hochwert nordwert ycoord ycoordinate ykoord ypos coordy posy utmy
"""
_HEIGHTS = "z zcoord zcoordinate zkoord zpos coordz posz"
# Words that may stand beside one axis and not beside the other.
_QUALIFIERS = "x y n e north east northing easting"
# With one of these, a heading is about a coordinate, but is none.
_NOT_PLACES = """
    err error errors accuracy acc precision uncertainty std sd sigma var dir direction hem ref
"""
_PLACES = """
    coord coords coordinate coordinates coordonnées coordonnee coordenadas coordenada coordinaten
    koordinaten koordinate koordinater koordinaatit współrzędne souřadnice координаты geo gps geopoint
    geocode geocoded geoloc geolocation geolocalisation georeference geom geometry wkt location loc
    localisation localização localización position posición posizione standort ubicación locatie point
    latlon latlng latlong lonlat lnglat longlat wgs koordinat koordinatlar tọa_độ พิกัด 坐标 座標 좌표
    经纬度 經緯度 緯度経度 위경도 إحداثيات الإحداثيات συντεταγμένες координати
"""
_ID_ENDINGS = """
    id ids idx index ind key no nr num number nummer numéro numero code uid uuid guid label labels class
    cluster zip zipcode postcode plz fips geoid phone date timestamp postleitzahl cep pincode индекс код
    номер 郵遞區號 郵便番号 邮编 邮政编码 우편번호 编号 編號 番号 번호 序号 序號 연번 순번 コード 코드
    代码 代碼 kod kode מיקוד
"""
_ID_BEGINNINGS = """
    id identifiant identifier identificador code codigo codice cod unnamed index kode kod รหัส
    รหัสไปรษณีย์ ลำดับ رمز الرمز رقم код
"""
# Ids and classes, whatever their values.
_LABELS = """
    label labels class classe klasse cluster target category group species name row rowid rownames node
    fid gid oid objectid ogcfid geonameid osmid
"""
_SITES = """
    site store shop branch depot warehouse facility filiale standort station school hospital dc hub
    plant supplier clinic
"""
_WEIGHTS = """
    weight weights w wt wgt demand pop population populacao poblacion popolazione inhabitants einwohner
    bevölkerung habitants habitantes abitanti inwoners gewicht poids peso waga vikt bedarf nachfrage
    demande demanda domanda capacity capacité capacidad capacita kapazität count counts anzahl qty
    quantity menge volume orders sales revenue umsatz amount customers kunden households visits trips
    load mass tonnes tons pallets units frequency население численность вес nüfus penduduk dân_số ประชากร
    السكان אוכלוסייה 人口 인구 数量 數量
"""
_NAMES = """
    name names nom nombre nome naam nazwa název navn namn nimi név nume nama isim adı tên title label
    название наименование имя назва όνομα ονομασία ชื่อ اسم الاسم نام שם 名称 名稱 名前 施設名 이름 명칭
    시설명 bezeichnung
"""
_TOWNS = """
    city town village place placename locality municipality ort ortsname stadt gemeinde ville commune
    ciudad municipio localidad cidade città comune plaats gemeente miasto miejscowość město obec város
    şehir kota город місто πόλη مدينة المدينة עיר 城市 市区町村 도시
"""
_POSTCODES = """
    zip zipcode zcta postcode postal postalcode plz postleitzahl cep cp pincode postnummer postinumero
    индекс 郵遞區號 郵便番号 邮编 邮政编码 우편번호 מיקוד รหัสไปรษณีย์
"""
_COUNTRIES = "country pays país paese kraj страна"
_STATES = "state province provincia region bundesland canton kanton prefecture admin estado oblast"
_COUNTIES = "county district kreis landkreis département"
_CAPACITIES = """
    capacity capacities cap max_load kapazität kapazitaet capacité capacidad capacidade capacità
    capaciteit kapacitet kapasitet kapasiteetti kapacita kapacitás kapasite kapasitas pojemność beds
    seats мощность вместимость ёмкость χωρητικότητα sức_chứa ความจุ السعة קיבולת 容量 定員 용량 정원
"""
_COSTS = """
    cost costs rent lease price opex kosten miete coût coûts loyer coste costes costo custo
    alquiler affitto huur kostnad omkostning kustannus koszt koszty náklady költség maliyet biaya
    стоимость затраты аренда κόστος chi_phí ต้นทุน التكلفة עלות 成本 費用 费用 비용
"""
_DISTANCES = """
    distance distances dist km miles meters metres minutes min mins seconds time duration cost entfernung
    distanz fahrzeit dauer durée temps distancia distanza tiempo afstand odległość расстояние 距離 距离
    거리
"""
# The words in the titles of sheets, for each role that a table can have.
_EXISTING = "existing current today dc dcs depot depots warehouses stores sites facilities standorte lager"
_SHEETS = {
    "demand": "demand customer customers clients orders patients towns kunden nachfrage bedarf clientes",
    "candidates": "candidate candidates plots options potential kandidaten candidats candidatos",
    "fixed_centers": f"fixed {_EXISTING}",
    "closable_centers": f"closable {_EXISTING}",
    "centers": f"centers centres {_EXISTING}",
    "suppliers": "supplier suppliers plants factories ports lieferanten werke",
    "competitors": "competitor competitors competition rivals wettbewerber",
    "distances": "distance distances matrix times entfernungen distancias",
    "lane_costs": "lanes lane rates freight tariffs outbound",
    "inbound": "inbound",
    "places": "places postcodes zips gazetteer",
}
_DIRECTIONS = "easting eastings east rechtswert ostwert northing northings north hochwert nordwert"
_PLACE_KINDS = {
    "postcode": _POSTCODES,
    "country": _COUNTRIES,
    "state": _STATES,
    "county": _COUNTIES,
    "town": _TOWNS,
}
_ALL_TERMS = " ".join(text for name, text in list(globals().items()) if name.isupper() and type(text) is str)
CURRENCIES = {"usd", "eur", "gbp", "chf", "cad", "aud", "jpy", "inr"}
SIDES = {"N": "north", "S": "south", "E": "east", "W": "west"}

_LETTERS = str.maketrans("łøđıيك", "lodiیک") | {ord("æ"): "ae"}
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z][a-z])|(?<=[a-z]{2})(?=[A-Z]\b)|(?<=[A-Z])(?=[A-Z][a-z]{2})")
_UNSPACED = re.compile("[\u0e00-\u0eff\u3040-\u9fff\uac00-\ud7af]")  # Thai, Lao, Japanese, Chinese, Korean.


def _plain_words(name: str) -> list[str]:
    letters = (c for c in unicodedata.normalize("NFKD", name[:200]) if unicodedata.category(c)[0] != "M")
    plain = unicodedata.normalize("NFC", "".join(letters))
    return re.findall(r"[^\W\d_]+|\d+", _HUMP.sub(" ", plain).casefold().translate(_LETTERS))


@cache
def _set(terms: str) -> frozenset[str]:
    return frozenset("".join(_plain_words(term)) for term in terms.split())


@cache
def _unspaced_terms() -> re.Pattern[str]:
    """Finds the terms that spaces do not set apart: those of several words, and those in unspaced scripts."""
    terms = _ALL_TERMS.split()
    found = {rf"\b{' '.join(_plain_words(term))}\b" for term in terms if "_" in term}
    found |= {"".join(_plain_words(term)) for term in terms if _UNSPACED.search(term) and len(term) > 1}
    return re.compile("|".join(sorted(found, key=lambda term: (-len(term), term))))


def _has(name: str, terms: str) -> bool:
    return not _set(terms).isdisjoint(words(name))


def _has_compound(name: str, pattern: str) -> bool:
    return any(re.search(pattern, word) for word in words(name))


@lru_cache(maxsize=1 << 16)
def words(name: str) -> tuple[str, ...]:
    """The words of a name, without case or accents: "pickupLat (°N)" gives pickup, lat, n."""
    text = _unspaced_terms().sub(lambda term: f" {term[0].replace(' ', '')} ", " ".join(_plain_words(name)))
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


def _stems(name: str, terms: str, *, glued: bool) -> list[tuple[str, ...]]:
    """What is left of a name without the word for an axis, for each way in which it holds one."""
    parts, axis, qualifiers, stems = words(name), _set(terms), _set(_QUALIFIERS) if glued else (), []
    for index, word in enumerate(parts):
        rests = [""] if word in axis else []
        if glued and not rests and len(word) < 30:
            rests += [word[:cut] for cut in range(1, len(word) - 2) if word[cut:] in axis]
            rests += [word[cut:] for cut in range(3, len(word)) if word[:cut] in axis]
        for rest in rests:
            others = (*parts[:index], rest, *parts[index + 1 :])
            stems.append(tuple(other for other in others if other and other not in qualifiers))
    return [stem for stem in stems if _set(_NOT_PLACES).isdisjoint(stem)]


def _pairs(names: Iterable[str], one: str, other: str, *, glued: bool) -> list[NamedPair]:
    firsts: dict[tuple[str, ...], list[str]] = {}
    seconds: dict[tuple[str, ...], list[str]] = {}
    for name in names:
        if not (_has(name, one) and _has(name, other)):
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
    return axes[0] if len(axes) == 1 and not _has(name, _NOT_PLACES) else None


def axes_in(name: str) -> list[str]:
    """The axes that a name mentions, in its order: "lon_lat" gives lon, lat."""
    axes = []
    for word in words(name):
        glued = re.fullmatch(r"(lat|lon|lng|long)(?:itude)?(lat|lon|lng|long)(?:itude)?", word)
        for part in glued.groups() if glued else (word,):
            axes += ["lat"] * (part in _set(_LATITUDES)) + ["lon"] * (part in _set(_LONGITUDES))
    return list(dict.fromkeys(axes))


def is_lone_axis(name: str) -> bool:
    """Whether a name can hardly mean anything but a latitude or a longitude."""
    return folded(name) in ("lat", "latitude", "lon", "lng", "longitude", "breitengrad", "langengrad")


def names_far_side(name: str, partner: str, letters: str) -> bool:
    """Whether the name counts degrees south or west, as "Longitude (°W)" does. `letters` is "NS" or "EW".

    A word that the other axis has too, such as the w of "w3.org" or of "w_lat" and "w_lon", says nothing.
    """
    own = set(words(name)) - set(words(partner))
    near, far = ({letter.lower(), SIDES[letter]} & own for letter in letters)
    return bool(far and not near)


def meaning_of_o(longitude: str) -> str | None:
    """The hemisphere, "E" or "W", that O stands for in the language of a heading, if that shows."""
    if _has(longitude, "länge laenge längengrad laengengrad lengte lengtegraad"):
        return "E"
    return "W" if _has(longitude, "longitud longitudine") else None


def may_be_size(latitude: str) -> bool:
    return _has(latitude, _SIZES)


def names_place(name: str) -> bool:
    return _has(name, _PLACES) or len(axes_in(name)) == 2


def names_coordinates(names: Sequence[str]) -> bool:
    return bool(geographic_pairs(names) or planar_pairs(names)) or 2 in map(len, map(axes_in, names))


def names_label(name: str) -> bool:
    """Whether the name is that of an id or a label, whatever the values."""
    return folded(name) in _set(_LABELS) or words(name)[-1:] == ("id",) or name.strip() in ("#", "№", "N°")


def names_id(name: str) -> bool:
    """Whether the name is that of an id, given that the values are whole: a refractive index is none."""
    parts = words(name) or ("",)
    endings = r"(nummer|number|index|code|(customer|user|store|site|order|item|station|point)id)$"
    glued = re.search(endings, parts[-1])
    return parts[-1] in _set(_ID_ENDINGS) or parts[0] in _set(_ID_BEGINNINGS) or bool(glued)


def names_weight(name: str) -> bool:
    return _has(name, _WEIGHTS) or _has_compound(name, r"^(einwohner|popul)|(gewicht|menge)$")


def names_site(name: str) -> bool:
    """Whether a column of a site file names its sites, even if by numbers."""
    return _has(name, _NAMES) or _has(name, _SITES)


def names_capacity(name: str) -> bool:
    return _has(name, _CAPACITIES) or _has_compound(name, r"(kapazitat|capaciteit)$")


def names_cost(name: str) -> bool:
    return _has(name, _COSTS) or _has_compound(name, r"(kosten|kostnad|miete)$")


def names_direction(name: str) -> bool:
    return _has(name, _DIRECTIONS)


def names_distance(name: str) -> bool:
    return _has(name, _DISTANCES)


def kind_of_place(name: str) -> str | None:
    """Which part of an address a heading stands for, if any."""
    parts = {*words(name), folded(name)}
    return next((kind for kind, known in _PLACE_KINDS.items() if _set(known) & parts), None)


def roles_named(title: str) -> set[str]:
    """The roles of the tables that a sheet of this title may hold."""
    return {role for role, known in _SHEETS.items() if _has(title, known)}
