import pytest

from weber_dask._cli.messages import as_flag, escaped
from weber_dask._phrases import without_credentials


@pytest.mark.parametrize(
    ("argument", "flag"),
    [
        (("n_clusters", 5), "-k 5"),
        (("max_clusters",), "--max-clusters"),
        (("overwrite", True), "--overwrite"),
        (("columns", ["lat", "lon"]), "--columns lat,lon"),
        (("weight", "units sold"), "--weight 'units sold'"),
        (("X",), "the input"),
    ],
)
def test_arguments_are_spelt_as_flags(argument, flag):
    assert as_flag(*argument) == flag


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ("s3://KEY:se/cr+et@bucket/a.csv", "s3://bucket/a.csv"),
        ("--out=ftp://me:p@ss@host/a", "--out=ftp://host/a"),
        ("https://token@host/a.csv", "https://host/a.csv"),
        ("Cannot open 'https://host/a.csv?sig=abc&x=1' now", "Cannot open 'https://host/a.csv' now"),
        ("zip://a.csv::s3://k:s@bucket/a.zip", "zip://a.csv::s3://bucket/a.zip"),
        ("https://host:8080/a@2.csv", None),
        ("s3://bucket/part-?.csv", None),
        ("me@home:a.csv", None),
    ],
)
def test_credentials_are_dropped_from_urls_and_nothing_else_is(given, shown):
    assert without_credentials(given) == (shown or given)


def test_only_what_a_terminal_would_obey_is_spelt_out():
    assert escaped("Zürich 東京\x1b[2J\r\n\x9b\u202e") == r"Zürich 東京\x1b[2J\r\n\x9b\u202e"
