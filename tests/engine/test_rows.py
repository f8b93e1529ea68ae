from itertools import accumulate, pairwise

from hypothesis import given
from hypothesis import strategies as st

from weber_dask._engine.sources import irregular_rows, regular_rows

sizes = st.lists(st.integers(0, 90), min_size=1, max_size=30).filter(any)


@given(sizes, st.integers(1, 40))
def test_blocks_cover_every_row_once(sizes, block_rows):
    blocks = list(irregular_rows(sizes, block_rows).cut(0, block_rows))
    assert [row for block in blocks for row in range(block.start, block.stop)] == list(range(sum(sizes)))
    assert all(1 <= block.size <= block_rows for block in blocks)


@given(sizes, st.integers(1, 40), st.integers(0, 500))
def test_the_size_of_tasks_does_not_change_the_blocks(sizes, block_rows, most):
    rows = irregular_rows(sizes, block_rows)
    through_tasks = [block for part in rows.cut(most, block_rows) for block in part.cut(0, block_rows)]
    assert through_tasks == list(rows.cut(0, block_rows))


@given(sizes, st.integers(1, 40))
def test_a_task_as_large_as_a_chunk_splits_none(sizes, block_rows):
    parts = irregular_rows(sizes, block_rows).cut(max(sizes), block_rows)
    assert {part.stop for part in parts} <= set(accumulate(sizes))


def test_rows_beyond_two_to_the_31_need_no_list_of_chunks():
    parts = list(regular_rows(10**13, 7, 1 << 16).cut(10**12, 1 << 16))
    assert (parts[0].start, parts[-1].stop, len(parts)) == (0, 10**13, 16)
    assert all(left.stop == right.start and left.stop % 7 == 0 for left, right in pairwise(parts))
