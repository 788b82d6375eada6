"""Sharing a source's files among the ranks."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from letkf.__main__ import main
from letkf.io.observations.reading import ranks_of_files
from tests.support import column
from tests.support.runs import feedback, results, run


@given(st.lists(st.integers(0, 10**12), max_size=30), st.integers(1, 10_000))
def test_every_file_has_ranks(sizes, ranks):
    groups = ranks_of_files(sizes, ranks)
    assert len(groups) == len(sizes)
    assert all(0 <= group.start < group.stop <= ranks for group in groups)


@pytest.mark.parametrize(
    ("sizes", "ranks", "expected"),
    [
        ([10**6], 4, [[0, 1, 2, 3]]),
        ([10**6] * 4, 4, [[0], [1], [2], [3]]),
        ([10**6] * 4, 2, [[0], [0], [1], [1]]),
        ([3 * 10**6, 10**6], 4, [[0, 1, 2], [3]]),
    ],
)
def test_ranks_follow_the_bytes(sizes, ranks, expected):
    assert list(map(list, ranks_of_files(sizes, ranks))) == expected


def test_several_files_give_the_same_on_any_ranks():
    column.write()
    for number, count in enumerate([3, 200, 1, 40]):
        rows = (
            {"variable": "air_temperature", "pressure": 70000 - k, "value": 277 + number / 9}
            for k in range(count)
        )
        column.observe(*rows)
        assert main(["convert", "obs.csv", f"part{number}.{'csv' if number % 2 else 'nc'}"]) == 0
    found = [
        (results(run(column.NAMELIST, "observations.files=part*", ranks=n)), feedback().to_csv())
        for n in (1, 2, 5)
    ]
    assert found[0] == found[1] == found[2]
    assert list(feedback().groupby("file").row.max()) == [3, 200, 1, 40]
