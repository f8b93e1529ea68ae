import pytest

from weber_dask._cli.wording import in_flag_terms, printable, without_credentials


@pytest.mark.parametrize(
    ("python", "command"),
    [
        ("n_clusters=5 is more than the 3 rows of X.", "-k 5 is more than the 3 rows of the input."),
        ("X has no rows.", "The input has no rows."),
        ('Use overwrite=True, or metric="l2".', "Use --overwrite, or --metric l2."),
        ("Raise max_clusters, or give a penalty.", "Raise --max-clusters, or give a penalty."),
        ("The column 'n_clusters' is beside X, Y.", "The column 'n_clusters' is beside X, Y."),
        ("runs/n_clusters=3 exists.", "runs/n_clusters=3 exists."),
    ],
)
def test_arguments_become_flags_and_the_users_own_words_stay(python, command):
    assert in_flag_terms(python, ["runs/n_clusters=3"]) == command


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
    assert printable("Zürich 東京\x1b[2J\r\n\x9b\u202e") == r"Zürich 東京\x1b[2J\r\n\x9b\u202e"
