"""The commands and the examples."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import letkf
from letkf.__main__ import main
from tests.support import cases
from tests.support.cases import GLOBE
from tests.support.runs import LORENZ, ROOT, output, run

NEED_DATA = {"wrf_precip": "wrf_precip/original", "ifs_synop": "ifs_synop"}
# tests/models/test_speedy.py runs the reanalysis.
EXAMPLES = sorted({path.stem for path in (ROOT / "namelists").glob("*.nml")} - {"reanalysis"})


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_every_example_runs_without_a_warning(name, request, capsys):
    brief = [
        "cycle.cycles=2",
        "cycle.spinup_cycles=0",
        *["model.spinup=6h", "model.truncation=21"] * name.startswith("shallow"),
    ]
    if name in NEED_DATA:
        shutil.copytree(
            request.getfixturevalue("shared_data") / NEED_DATA[name],
            "data",
            copy_function=shutil.copyfile,
        )
        for path in Path("data").iterdir():
            Path(path.name).symlink_to(path)
        brief = ["cycle.cycles=1"]
    if name.endswith(("smoother", "impact")):
        brief = ["cycle.cycles=9", "cycle.spinup_cycles=8"]
    assert main(["init"]) == main(["init", name]) == 0 and name in capsys.readouterr().out
    summary = letkf.run(f"{name}.nml", dict(key.split("=") for key in brief))
    assert (
        summary["observations"]["assimilated"]
        and not summary["warnings"]
        and Path("out/report.html").exists()
    )


def test_init_keeps_an_edited_namelist(capsys):
    Path("lorenz96.nml").write_text("mine")
    assert main(["init", "lorenz96"]) == main(["init", "lorenz69"]) == 2
    assert (
        Path("lorenz96.nml").read_text() == "mine"
        and "Did you mean 'lorenz96'" in capsys.readouterr().err
    )


def test_summary_has_the_fixed_keys():
    run(LORENZ)
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["cycles_done"] == 12 and summary["observations"]["read"] == 480
    assert all(
        {"background", "analysis"} <= set(summary[key]) for key in ("rmse", "spread", "monitored")
    )
    assert {"total", "compile", "io", "forecast", "observe", "transpose", "analysis"} <= set(
        summary["seconds"]
    )
    assert output("analysis/ensemble.nc").x.sizes["member"] == 6
    history = np.genfromtxt("out/history.csv", delimiter=",", names=True)
    assert summary["rmse"]["analysis"]["x"] == pytest.approx(history["rmseanalysisx"][2:].mean())


def test_check_prints_what_was_understood_and_writes_nothing(capsys):
    ensemble, table = cases.globe()
    table.loc[0, "error_std"] = -1
    cases.save(ensemble, table)
    Path("run.nml").write_text(GLOBE)
    assert main(["check", "run.nml"]) == 0
    text = capsys.readouterr().out
    assert all(
        part in text
        for part in ("6 members", "on the sphere", "10 × 20", "90000 to 25000 Pa", "1 bad_error")
    )
    assert not Path("out").exists()


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2, 5, 8])
def test_plan_predicts_the_routing_of_a_real_run(ranks, capsys):
    ensemble, table = cases.globe(members=40, count=2000, rows=60)
    table.loc[200:, ["lon", "lat"]] = table[["lon", "lat"]] / 8 + 40
    ensemble.to_netcdf("members.nc")
    table.to_csv("obs.csv")
    routed = run(GLOBE, "analysis.gross_error=0", ranks=ranks)["by_rank"]["routed_observations"]
    assert main(["plan", "run.nml", "--ranks", str(ranks)]) == 0
    text = capsys.readouterr().out
    predicted = [
        int(n.replace(",", "")) for n in re.search(r"observations routed(.*)", text)[1].split()
    ]
    assert [predicted[k] for k in (0, 2, 3)] == [min(routed), max(routed), sum(routed)]
    balanced, equal = map(float, re.findall(r"\d+\.\d{3}", text.splitlines()[0]))
    assert balanced < 1.1 and (equal > 1.1 or ranks == 1)
    assert re.search(r"\ntotal +\d.*Advice: use \d", text, re.DOTALL)


def test_check_and_the_log_list_what_was_inferred(capsys):
    ensemble, table = cases.globe()
    table = table.query("variable == 't'").rename(columns={"lon": "Longitude"})
    table = table.assign(value=table.value - 273.15, units="degrees Celsius")
    cases.save(ensemble.assign_coords(time=np.datetime64("2020-01-01")), table)
    Path("run.nml").write_text(cases.GLOBE + "&cycle report = .false. /")
    lines = []
    for command_name in ("check", "run"):
        assert main([command_name, "run.nml"]) == 0
        lines.append([x for x in capsys.readouterr().out.splitlines() if x.startswith("inferred")])
    assert lines[0] == lines[1]
    for part in (
        "The 10 × 20 columns of t, ps lie on the sphere, by lon, lat.",
        "The levels of t: 4 of pressure, by level (in hPa).",
        "valid at 2020-01-01T00:00:00, from the members' time.",
        "takes 'Longitude' for lon.",
        "t is in 'degrees Celsius', and the model's t in 'K' (+273.15).",
    ):
        assert sum(part in line for line in lines[0]) == 1
