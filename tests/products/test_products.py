"""A user's product writes its own files, and can harm nothing else."""

from pathlib import Path

import pytest

import letkf
from tests.support.parts import own
from tests.support.runs import LORENZ, feedback, results, run

PRODUCT = """
    class Mine(letkf.Keys, group="mine"):
        column: str = "fate"

    class Part(letkf.Product):
        files = {files}
        keys: Mine

        def write(self, cycle, output):
            table = cycle.feedback()
            {more}
            if len(table):
                with output.writing({name!r}) as path:
                    path.write_text(f"{{cycle.number}} {{table[self.keys.column].iloc[0]}}")
"""


def product(files=("notes/*.txt",), name="notes/a.txt", more=""):
    own(PRODUCT.format(files=repr(files), name=name, more=more))
    return "cycle.products=mine:Part"


def test_its_files_are_archived_and_removed_by_a_fresh_start():
    run(LORENZ, product(), "cycle.archive_cycles=5", ranks=3)
    assert Path("out/notes/a.txt").read_text() == f"12 {feedback().fate[0]}"
    assert Path("out/archive/cycle-000005/notes/a.txt").read_text().startswith("5 ")
    run(LORENZ)
    assert not Path("out/notes").exists()


def test_products_and_their_keys_may_change_at_a_restart():
    unbroken = results(run(LORENZ))
    run(LORENZ, "cycle.cycles=4")
    run(LORENZ, product(), "cycle.cycles=8", fresh=False)
    assert results(run(LORENZ, product(), "mine.column=row", fresh=False)) == unbroken
    assert Path("out/notes/a.txt").read_text() == "12 1"


def test_a_file_that_letkf_did_not_write_is_kept():
    Path("out/notes").mkdir(parents=True)
    Path("out/notes/a.txt").write_text("my notes")
    with pytest.raises(letkf.InputError, match="letkf did not write it"):
        run(LORENZ, product())
    assert Path("out/notes/a.txt").read_text() == "my notes"


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (("*.csv",), "and feedback writes feedback.csv"),
        (("../a.txt",), "cannot write"),
        (("checkpoints/a",), "cannot write"),
        ("a.txt", "must be a list"),
    ],
)
def test_names_that_are_not_its_own_are_refused_before_the_run(files, message):
    with pytest.raises(letkf.InputError, match=message):
        run(LORENZ, product(files))
    assert not Path("out").exists()


@pytest.mark.parametrize("name", ["summary.json", "notes/../summary.txt"])
def test_it_cannot_write_what_it_has_not_declared(name):
    with pytest.raises(letkf.RunError, match="not among its `files`"):
        run(LORENZ, product(name=name))


@pytest.mark.parametrize(
    "line",
    [
        "cycle.ensemble['x'][:] = 0",
        "cycle.observations.error_std[:] *= 2",
        "cycle.analysis['x'].mean[:] = 0",
    ],
)
def test_it_cannot_change_the_analysis(line):
    with pytest.raises(ValueError, match="read-only"):
        run(LORENZ, product(more=line))


def test_a_file_that_its_key_names_is_not_removed_by_a_fresh_start():
    own("""
    from pathlib import Path

    class Mine(letkf.Keys, group="mine"):
        mask: Path

    class Part(letkf.Product):
        keys: Mine
    """)
    run(LORENZ)
    with pytest.raises(letkf.InputError, match="is an input, and also an output"):
        run(LORENZ, "cycle.products=mine:Part", "mine.mask=out/spread.nc")
    assert Path("out/spread.nc").exists()


def test_what_it_carries_starts_anew_when_its_keys_change():
    key = product(more='table["n"] = table["m"] = self.carried["n"] = self.carried.get("n", 0) + 1')
    run(LORENZ, key, "mine.column=n", "cycle.cycles=3")
    run(LORENZ, key, "mine.column=n", "cycle.cycles=4", fresh=False)
    assert Path("out/notes/a.txt").read_text() == "4 2"
    assert "starts anew" in run(LORENZ, key, "mine.column=m", fresh=False)["warnings"][-1]
    assert Path("out/notes/a.txt").read_text() == "12 1"
