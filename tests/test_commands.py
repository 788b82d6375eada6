"""The commands, the Python functions' manners, the report and the examples."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import letkf
from letkf.__main__ import main
from letkf.kernels import jit
from tests.support import cases, oracle
from tests.support.cases import GLOBE
from tests.support.runs import LORENZ, ROOT, command, example, output, run

NEED_DATA = {"wrf_precip": "wrf_precip/original", "ifs_synop": "ifs_synop"}


@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "namelists").glob("*.nml")))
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


def test_keys_without_effect_are_warned_of():
    warnings = run(
        LORENZ, "localization.vertical_sigma=1", "analysis.iterations=3", "inflation.ceiling=2"
    )["warnings"]
    assert sorted(w.split(" has no effect")[0] for w in warnings) == [
        "analysis.iterations",
        "inflation.ceiling",
        "localization.vertical_sigma",
    ]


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
    balanced, equal = map(float, re.findall(r"\d+\.\d{3}", text))
    assert balanced < 1.1 and (equal > 1.1 or ranks == 1)


def test_the_report_gives_a_verdict_and_keeps_names_as_text():
    name = "<script>alert(1)</script>"
    run(LORENZ, "cycle.report=T", "cycle.cycles=150", f"observations.name={name}")
    page = Path("out/report.html").read_text()
    assert "The filter is healthy" in page and "&lt;script&gt;" in page and "<script" not in page
    assert all(
        title in page
        for title in ("Error and spread of x", "Rank histogram", "CRPS", "Time by phase")
    )
    assert "http" not in page and "Inflation ρ" not in page
    run(LORENZ, "cycle.cycles=150", "inflation.multiplicative=0.5")
    assert not Path("out/report.html").exists() and main(["report", "out"]) == 0
    assert "Raise the inflation" in Path("out/report.html").read_text().partition("</header>")[0]
    assert main(["report", "."]) == 2


def test_a_report_that_fails_does_not_fail_the_run(monkeypatch):
    monkeypatch.setattr("letkf.diagnostics.report.report_html", lambda _: 1 / 0)
    assert run(LORENZ, "cycle.report=T")["finished"] and not Path("out/report.html").exists()


def test_the_three_doors_give_the_same_bits():
    ensemble, table = cases.line(count=60)
    hx = ensemble.a.values @ oracle.interpolation_matrix(ensemble.x, table.x).T
    table = table.assign(**{f"hx_{k}": row for k, row in enumerate(hx, 1)})
    cases.save(ensemble, table)
    run(GLOBE, "ensemble.variables=a,b", "localization.horizontal_cutoff=9")
    keys = {"localization": {"horizontal_cutoff": 9.0}, "inflation": {"multiplicative": 1.1}}
    before = ensemble.copy(deep=True)
    assert_array_equal(letkf.analyze(ensemble, table, **keys).ensemble.b, cases.analysis(8).b)
    columns = {name: table[name] for name in ("x", "value", "error_std")}
    assert_array_equal(
        letkf.analyze_arrays(ensemble.b.values, hx, {"x": ensemble.x}, columns, **keys).ensemble,
        cases.analysis(8).b,
    )
    xr.testing.assert_identical(ensemble, before)


def test_adaptive_inflation_is_carried_between_calls():
    ensemble, table = cases.line()
    keys = {"localization": {"horizontal_cutoff": 9.0}}
    previous = xr.full_like(ensemble.isel(member=0), 1.5)
    carried = letkf.analyze(
        ensemble, table, inflation={"adaptive": True}, previous_inflation=previous, **keys
    )
    assert_array_equal(
        carried.ensemble.a,
        letkf.analyze(ensemble, table, inflation={"multiplicative": 1.5}, **keys).ensemble.a,
    )


def test_mistakes_in_python_are_exceptions():
    ensemble, table = cases.line()
    with pytest.raises(letkf.InputError, match="Did you mean 'horizontal_sigma'"):
        letkf.analyze(ensemble, table, localization={"horizontal_sigmas": 1})
    with pytest.raises(letkf.InputError, match="member 3: a is missing"):
        letkf.analyze(ensemble.where(ensemble.member != 2), table)
    with pytest.raises(letkf.InputError, match="lacks 'error_std'"):
        letkf.analyze_arrays(np.eye(2), np.eye(2), {"x": [0, 1]}, {"x": [0, 1], "value": 1})


def test_importing_and_analysing_change_nothing_global():
    script = """
import os, signal, sys, warnings
def snapshot():
    return dict(os.environ), list(sys.path), signal.getsignal(signal.SIGTERM), sys.excepthook
before = snapshot(), list(warnings.filters)
import letkf
assert (snapshot(), warnings.filters) == before and "numpy" not in sys.modules
import netCDF4, scipy.linalg, threadpoolctl  # the libraries set variables of their own
def threads():
    return {i["filepath"]: i["num_threads"] for i in threadpoolctl.threadpool_info()}.items()
before, blas = snapshot(), threads()
letkf.run("run.nml")
assert snapshot() == before and "mpi4py" not in sys.modules
assert blas <= threads()
assert all(getattr(letkf, name) for name in letkf.__all__) and callable(letkf.run)
"""
    Path("run.nml").write_text(LORENZ)
    done = command("-c", script)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_a_read_only_install_caches_kernels_in_the_home_folder(monkeypatch, tmp_path):
    Path("package").write_text("a file, in which no folder can be made")
    monkeypatch.setattr(jit, "_KERNELS", tmp_path / "package")
    monkeypatch.setattr(jit.numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    assert jit._cache_root.__wrapped__() == tmp_path / "home/letkf"


def test_drivers_run():
    benchmark = command(ROOT / "drivers/benchmark.py", "10,20", "--side", "24", "--repeats", "0")
    assert benchmark.returncode == 0 and "speed-up" in benchmark.stdout, benchmark.stderr
    Path("run.nml").write_text(example("lorenz96"))
    keys = (
        "--vary",
        "inflation.multiplicative=1.0,1.1",
        "--set",
        "cycle.cycles=5",
        "--set",
        "cycle.spinup_cycles=0",
    )
    assert command(ROOT / "drivers/sweep.py", "run.nml", *keys).returncode == 0
    wanted = run(
        example("lorenz96"),
        "inflation.multiplicative=1.1",
        "cycle.cycles=5",
        "cycle.spinup_cycles=0",
    )
    assert (
        Path("sweep.csv").read_text().split()[-1] == f"run,1.1,{wanted['rmse']['analysis']['x']!r}"
        and Path("sweep.png").exists()
    )
