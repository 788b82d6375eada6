"""`--fresh` removes only what letkf wrote, wherever the output's folders lead."""

import os
import shutil
import tempfile
from pathlib import Path

import pytest

import letkf
from tests.support import cases, region
from tests.support.region import REGION
from tests.support.runs import LORENZ, results, run


@pytest.mark.parametrize(
    "pattern", ["out/archive/cycle-{cycle:06d}/feedback.csv", "link{time:%Y}.csv"]
)
def test_an_input_whose_name_depends_on_the_cycle_is_never_removed(pattern):
    cases.save(region.ensemble(), region.stations())
    run(REGION, "cycle.archive_cycles=1")
    Path("link2024.csv").symlink_to("out/archive/cycle-000001/feedback.csv")
    with pytest.raises(letkf.InputError, match="is an input, and also an output"):
        run(REGION, f"observations.files={pattern}", "cycle.start=2024-01-01")
    assert Path("link2024.csv").exists()


def test_a_name_that_letkf_has_given_up_is_the_users():
    cases.save(region.ensemble(), region.stations())
    run(REGION)
    run(REGION, "cycle.feedback=netcdf", fresh=False)
    Path("out/feedback.csv").write_text("mine")
    with pytest.raises(letkf.InputError, match="letkf did not write it"):
        run(REGION, "cycle.feedback=netcdf")
    run(REGION, "cycle.feedback=none")
    assert Path("out/feedback.csv").read_text() == "mine"


def test_notes_beside_a_checkpoint_stay_and_a_strangers_checkpoint_stops_a_fresh_start():
    wanted = results(run(LORENZ))
    Path("out/checkpoints/cycle-000012/notes.txt").write_text("mine")
    assert results(run(LORENZ)) == wanted
    assert Path("out/checkpoints/cycle-000012/notes.txt").read_text() == "mine"
    shutil.copytree("out/checkpoints/cycle-000012", "out/checkpoints/cycle-000005")
    with pytest.raises(letkf.InputError, match="cycle-000005 was not written by this run"):
        run(LORENZ)


def test_the_outputs_folders_may_be_links_to_scratch_space():
    keys = ("cycle.archive_cycles=6", "cycle.checkpoint_cycles=3")
    wanted = results(run(LORENZ, *keys, "cycle.output=plain"), "plain")
    elsewhere = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None  # another file system
    with tempfile.TemporaryDirectory(dir=elsewhere) as scratch:
        Path("out").mkdir()
        for name in ("analysis", "archive", "checkpoints"):
            Path(scratch, name).mkdir()
            Path("out", name).symlink_to(Path(scratch, name))
        Path("out/analysis/notes.txt").write_text("mine")
        run(LORENZ, *keys, "cycle.cycles=20")
        run(LORENZ, *keys, "cycle.cycles=5")
        assert results(run(LORENZ, *keys, fresh=False, ranks=2)) == wanted
        assert sorted(str(path.relative_to(scratch)) for path in Path(scratch).glob("*/*")) == [
            *("analysis/ensemble.nc", "analysis/notes.txt"),
            *("archive/cycle-000006", "archive/cycle-000012"),
            *("checkpoints/cycle-000009", "checkpoints/cycle-000012"),
        ]


def test_a_link_that_now_leads_elsewhere_holds_nothing_of_ours():
    cases.save(region.ensemble(), region.stations())
    for name in ("out", "monday", "tuesday"):
        Path(name).mkdir()
    Path("out/analysis").symlink_to("../monday")
    run(REGION)
    Path("tuesday/member1.nc").write_text("mine")
    Path("out/analysis").unlink()
    Path("out/analysis").symlink_to("../tuesday")
    with pytest.raises(letkf.InputError, match="letkf did not write it"):
        run(REGION)
    assert Path("tuesday/member1.nc").read_text() == "mine"
