"""Legacy encodings, and headings in the languages that use them."""

import csv
import io

import pyarrow.parquet as pq
import pytest

TABLES = [
    ("cp949", "시설명,우편번호,위도,경도", ["서울역", "부산 시청", "대구 도서관"]),
    ("cp932", "名称,郵便番号,緯度,経度", ["東京駅", "大阪市役所", "ソフト保育園"]),
    ("euc_jp", "名称,郵便番号,緯度（度）,経度（度）", ["東京駅", "大阪市役所", "さくら保育園"]),
    ("gbk", "名称,邮编,站点纬度,站点经度", ["北京站", "上海市第一医院", "广州"]),
    ("big5", "名稱,郵遞區號,緯度,經度", ["臺北車站", "高雄市政府", "新竹"]),
    ("cp1251", "Город,Индекс,Широта,Долгота", ["Москва", "Казань", "Нижний Новгород"]),
    ("koi8_r", "Город,Индекс,Широта,Долгота", ["Москва", "Казань", "Нижний Новгород"]),
    ("cp866", "Город,Индекс,Широта,Долгота", ["Москва", "Казань", "Нижний Новгород"]),
    ("cp1253", "Πόλη,ΤΚ,Γεωγραφικό πλάτος,Γεωγραφικό μήκος", ["Αθήνα", "Θεσσαλονίκη", "Πάτρα"]),
    ("cp874", "ชื่อ,จำนวน,ละติจูด,ลองจิจูด", ["กรุงเทพ", "เชียงใหม่", "ภูเก็ต"]),
    ("cp1256", "الاسم,العدد,خط العرض,خط الطول", ["القاهرة", "الرياض", "دبي"]),
    ("iso8859_6", "الاسم,العدد,دائرة العرض,خط الطول", ["القاهرة", "الرياض", "دبي"]),
    ("cp1255", "שם,מיקוד,קו רוחב,קו אורך", ["ירושלים", "חיפה", "תל אביב"]),
    ("cp1250", "Miasto,Kod,Szerokość,Długość", ["Łódź", "Kraków", "Gdańsk"]),
    ("cp1254", "Şehir,Nüfus,Enlem,Boylam", ["İstanbul", "Muğla", "Eskişehir"]),
    ("cp1252", "Ort,PLZ,Breite,Länge", ["Köln", "München", "Gießen"]),
    ("cp1252", "navn,antal,lat,lon", ["Tromsø", "Århus", "Næstved"]),
    ("cp1252", "nome,cep,lat,lon", ["Guimarães", "Covilhã", "São Gonçalo"]),
    ("cp1252", "nom,cp,lat,lon", ["Nîmes", "Châlons", "Mâcon"]),
    ("cp1257", "Nosaukums,Skaits,Platums,Garums", ["Rīga", "Liepāja", "Jūrmala"]),
    ("cp1257", "Nosaukums,Skaits,Platums,Garums", ["Jēkabpils", "Cēsis", "Rēzekne"]),
    ("utf-8", "Tên,Số lượng,Vĩ độ,Kinh độ", ["Hà Nội", "Huế", "Đà Nẵng"]),
]
RARE = [(name, "Ort,PLZ,Breite,Länge", ["Köln", "München", "Gießen"]) for name in ("mac_roman", "cp850")]


def table(header, names):
    return header + "\n" + "".join(f"{name},{300 + row},24.{row},120.5\n" for row, name in enumerate(names))


def first_cells(result):
    return [row[0] for row in csv.reader(io.StringIO(result.assignments().decode("utf-8-sig")))][1:]


@pytest.mark.parametrize(("encoding", "header", "names"), TABLES + RARE)
def test_headings_and_names_are_read_in_their_own_script(read, encoding, header, names):
    result = read(table(header, names).encode(encoding))
    assert (result.columns, result.geographic) == (tuple(header.split(",")[2:]), True)
    assert (first_cells(result), result.warnings) == (names, "")


@pytest.mark.parametrize(("encoding", "header", "names"), TABLES)
def test_names_alone_show_the_encoding(read, encoding, header, names):
    assert first_cells(read(table("name,n,lat,lon", names).encode(encoding))) == names


def test_no_character_is_split_between_pieces(read, small_chunks):
    names = ["plain"] * 40 + ["東京駅の表ソフト", "大阪市役所"] * 60
    assert first_cells(read(table("name,n,lat,lon", names).encode("cp932"))) == names


def test_a_line_that_is_utf8_by_chance_follows_the_others(read):
    names = ["北京站", "上海市第一医院", "广州", "深圳大学", "茅"]
    assert "茅".encode("gbk").decode() == "é"
    assert first_cells(read(table("名称,邮编,纬度,经度", names).encode("gbk"))) == names


def test_joined_files_may_mix_utf8_with_another_encoding(read):
    content = table("name,n,lat,lon", ["Москва", "Казань"]).encode() + "Нижний Новгород,1,2,3\n".encode(
        "cp1251"
    )
    assert first_cells(read(content)) == ["Москва", "Казань", "Нижний Новгород"]


@pytest.mark.parametrize("cell", ["€€", "€€€", "néé€"])
def test_a_price_range_is_no_word_of_another_script(read, cell):
    written = read(f"price,x,y\n{cell},1,2\n".encode("cp1252")).assignments("parquet")
    assert pq.read_table(io.BytesIO(written))["price"].to_pylist() == [cell]
