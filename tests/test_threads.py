import time
from contextlib import contextmanager

import pytest

from weber_dask._threads import SharedSetting, limiting_threads, on_threads


def test_the_first_item_to_fail_is_reported_and_most_others_are_never_begun():
    begun = []

    def work(item):
        begun.append(item)
        time.sleep(0.002 if item else 0.02)
        if item < 3:
            raise ValueError(f"item {item}")

    with limiting_threads(2), pytest.raises(ValueError, match="item 0"):
        on_threads(work, range(2000))
    assert len(begun) < 2000


def test_results_come_in_the_order_of_the_items():
    with limiting_threads(3):
        assert on_threads(str, range(500)) == [str(item) for item in range(500)]


def test_a_shared_setting_holds_until_the_last_user_leaves():
    events = []

    @contextmanager
    def context():
        events.append("set")
        yield
        events.append("undone")

    setting = SharedSetting(context)
    for turn in range(2):
        with setting:
            with setting:
                pass
            assert events == ["set", "undone"] * turn + ["set"]
    assert events == ["set", "undone"] * 2
