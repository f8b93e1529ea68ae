"""The words of column headings, in many languages.

Case and accents do not matter. An underscore joins the words of one term.
"""

LATITUDES = """
    lat latitude latitudes lattitude latitute lati lats latitud latitudine latituda breite breitengrad
    breedte breedtegraad szerokość szer šířka širina bredd breddgrad bredde breddegrad leveysaste
    leveyspiiri szélesség enlem platuma laiuskraad широта πλάτος 纬度 緯度 위도 lintang latitudinea
    gjerësia ширина географска_ширина шырата ендік vĩ_độ vĩ_tuyến ละติจูด ละติจูต เส้นรุ้ง خط_العرض
    خط_عرض دائرة_العرض دائرة_عرض عرض_جغرافیایی عرض_البلد קו_רוחב קו_הרוחב अक्षांश অক্ষাংশ განედი
    լայնություն breiddargráða 北緯 北纬 platums
"""
LONGITUDES = """
    lon lng long longitude longitudes longtitude longitute logitude longi lons longitud longitudine
    longituda länge laenge längengrad laengengrad lengte lengtegraad długość dług délka dĺžka dužina
    dolžina längd längdgrad lengde lengdegrad længde længdegrad pituusaste pituuspiiri hosszúság boylam
    ilguma pikkuskraad долгота довгота дължина μήκος 经度 経度 경도 經度 bujur longitudinea gjatësia
    дужина должина даўгата бойлық garums kinh_độ kinh_tuyến ลองจิจูด ลองติจูด ลองจิจูต เส้นแวง خط_الطول
    خط_طول طول_جغرافیایی طول_البلد קו_אורך קו_האורך देशांतर देशान्तर দ্রাঘিমাংশ გრძედი երկայնություն
    lengdargráða 東経 東經 东经
"""
# These latitudes also mean width, as their partners mean length.
SIZES = """
    breite breedte szerokość szer šířka širina bredd bredde szélesség πλάτος ширина gjerësia platums
"""
EASTINGS = """
    x easting eastings rechtswert ostwert xcoord xcoordinate xkoord xpos coordx posx utmx
"""
NORTHINGS = """
    y northing northings hochwert nordwert ycoord ycoordinate ykoord ypos coordy posy utmy
"""
HEIGHTS = """
    z zcoord zcoordinate zkoord zpos coordz posz
"""
# Words that may stand beside one axis and not beside the other.
QUALIFIERS = """
    x y n e north east northing easting
"""
# With one of these, a heading is about a coordinate, but is none.
NOT_PLACES = """
    err error errors accuracy acc precision uncertainty std sd sigma var dir direction hem ref
"""
PLACES = """
    coord coords coordinate coordinates coordonnées coordonnee coordenadas coordenada coordinaten
    koordinaten koordinate koordinater koordinaatit współrzędne souřadnice координаты geo gps geopoint
    geocode geocoded geoloc geolocation geolocalisation georeference geom geometry wkt location loc
    localisation localização localización position posición posizione standort ubicación locatie point
    latlon latlng latlong lonlat lnglat longlat wgs koordinat koordinatlar tọa_độ พิกัด 坐标 座標 좌표
    经纬度 經緯度 緯度経度 위경도 إحداثيات الإحداثيات συντεταγμένες координати
"""
ID_ENDINGS = """
    id ids idx index ind key no nr num number nummer numéro numero code uid uuid guid label labels class
    cluster zip zipcode postcode plz fips geoid phone date timestamp postleitzahl cep pincode индекс код
    номер 郵遞區號 郵便番号 邮编 邮政编码 우편번호 编号 編號 番号 번호 序号 序號 연번 순번 コード 코드
    代码 代碼 kod kode מיקוד
"""
ID_BEGINNINGS = """
    id identifiant identifier identificador code codigo codice cod unnamed index kode kod รหัส
    รหัสไปรษณีย์ ลำดับ رمز الرمز رقم код
"""
# Ids and classes, whatever their values.
LABELS = """
    label labels class classe klasse cluster target category group species name row rowid rownames node
    fid gid oid objectid ogcfid geonameid osmid
"""
SITES = """
    site store shop branch depot warehouse facility filiale standort station school hospital dc hub
    plant supplier clinic
"""
WEIGHTS = """
    weight weights w wt wgt demand pop population populacao poblacion popolazione inhabitants einwohner
    bevölkerung habitants habitantes abitanti inwoners gewicht poids peso waga vikt bedarf nachfrage
    demande demanda domanda capacity capacité capacidad capacita kapazität count counts anzahl qty
    quantity menge volume orders sales revenue umsatz amount customers kunden households visits trips
    load mass tonnes tons pallets units frequency население численность вес nüfus penduduk dân_số ประชากร
    السكان אוכלוסייה 人口 인구 数量 數量
"""
NAMES = """
    name names nom nombre nome naam nazwa název navn namn nimi név nume nama isim adı tên title label
    название наименование имя назва όνομα ονομασία ชื่อ اسم الاسم نام שם 名称 名稱 名前 施設名 이름 명칭
    시설명 bezeichnung
"""
TOWNS = """
    city town village place placename locality municipality ort ortsname stadt gemeinde ville commune
    ciudad municipio localidad cidade città comune plaats gemeente miasto miejscowość město obec város
    şehir kota город місто πόλη مدينة المدينة עיר 城市 市区町村 도시
"""
POSTCODES = """
    zip zipcode zcta postcode postal postalcode plz postleitzahl cep cp pincode postnummer postinumero
    индекс 郵遞區號 郵便番号 邮编 邮政编码 우편번호 מיקוד รหัสไปรษณีย์
"""
COUNTRIES = "country pays país paese kraj страна"
STATES = "state province provincia region bundesland canton kanton prefecture admin estado oblast"
COUNTIES = "county district kreis landkreis département"
CAPACITIES = """
    capacity capacities cap max_load kapazität kapazitaet capacité capacidad capacidade capacità
    capaciteit kapacitet kapasitet kapasiteetti kapacita kapacitás kapasite kapasitas pojemność beds
    seats мощность вместимость ёмкость χωρητικότητα sức_chứa ความจุ السعة קיבולת 容量 定員 용량 정원
"""
COSTS = """
    cost costs rent lease price opex capex kosten miete coût coûts loyer coste costes costo custo
    alquiler affitto huur kostnad omkostning kustannus koszt koszty náklady költség maliyet biaya
    стоимость затраты аренда κόστος chi_phí ต้นทุน التكلفة עלות 成本 費用 费用 비용
"""
DISTANCES = """
    distance distances dist km miles meters metres minutes min mins seconds time duration cost entfernung
    distanz fahrzeit dauer durée temps distancia distanza tiempo afstand odległość расстояние 距離 距离
    거리
"""
# The words in the titles of sheets, for each role that a table can have.
_EXISTING = "existing current today dc dcs depot depots warehouses stores sites facilities standorte lager"
SHEETS = {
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

ALL = " ".join(text for name, text in list(globals().items()) if name.isupper() and isinstance(text, str))
