"""`letkf tune`, and the leave-one-out departures by which it scores."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from letkf.__main__ import main
from letkf.commands.tune import tune
from letkf.config.loading import load_settings
from letkf.config.namelist import parse_namelist
from letkf.context.clock import Clock
from letkf.diagnostics.terminal import Terminal
from letkf.runner.setup import open_experiment
from letkf.tuning.backgrounds import cases_of
from letkf.tuning.knobs import knobs_of
from letkf.tuning.leave_one_out import LeaveOneOut
from tests.support import cases, dense, oracle
from tests.support.executable import EXTERNAL, save_executable
from tests.support.line import LINE
from tests.support.runs import LORENZ, ROOT, command, example, run
from tests.support.threads import on_ranks


def left_out_rms(text, chosen, gross_error=0):
    """The score of the one source with some keys changed."""
    Path("run.nml").write_text(text)
    settings = load_settings(Path("run.nml"))

    def score(comm):
        with open_experiment(settings, comm, Clock(), print) as (experiment, files):
            found = cases_of(experiment, files, settings, None, Terminal(False))
            knobs = knobs_of(settings, experiment.domain, found)
            assert chosen.keys() <= {knob.key for knob in knobs}
            scoring = LeaveOneOut(settings, experiment.domain, found, [gross_error])
            return scoring({knob: chosen.get(knob.key, knob.given) for knob in knobs})

    one, three = (on_ranks(ranks, score)[0] for ranks in (1, 3))
    assert one == three
    return one.kinds[0].left_out


def save_stations(named):
    """Ten stations with three rows each, which drift if they have names."""
    ensemble, table = cases.line(count=30)
    station = np.arange(30) // 3
    table["x"] = 1.8 * station + named * 0.2 * (np.arange(30) % 3)
    cases.save(ensemble, table.assign(station=[f"s{k}" for k in station]) if named else table)
    hx = ensemble.a.values @ oracle.interpolation_matrix(ensemble.x, table.x).T
    return table, hx, station[:, None] != station, oracle.interpolation_matrix(ensemble.x, table.x)


@pytest.mark.parametrize("named", [False, True])
def test_whole_stations_are_left_out_exactly(named):
    table, hx, others, h = save_stations(named)
    std = 0.5 * table.error_std.values
    passed = abs(table.value - hx.mean(axis=0)) <= 1.5 * np.hypot(std, hx.std(axis=0, ddof=1))
    weight = oracle.taper(abs(np.arange(20)[:, None] - table.x.values) / 9) * passed.values
    predicted = [
        h[k] @ oracle.letkf(hx[:, [k] * 20], hx, table.value.values, std, weight * rest, 2).mean(0)
        for k, rest in enumerate(others)
    ]
    chosen = {"localization.horizontal_cutoff": 9, "inflation.multiplicative": 2}
    ours = left_out_rms(LINE, chosen | {"observations[1].error_scale": 0.5}, gross_error=1.5)
    assert 0 < passed.sum() < 30
    assert ours == pytest.approx(dense.rms(table.value - predicted), rel=1e-11)


def test_and_so_they_are_in_optimal_interpolation():
    table, hx, others, h = save_stations(named=True)
    apart, to_grid = (x[:, None] - table.x.values for x in (table.x.values, np.arange(20)))
    cross = h @ (9 * np.exp(-(to_grid**2) / 2 / 6**2))
    covariance, departure = 9 * np.exp(-(apart**2) / 2 / 6**2), table.value.values - hx.mean(axis=0)
    total = covariance + np.diag(table.error_std**2)
    predicted = [
        cross[k, rest] @ np.linalg.solve(total[np.ix_(rest, rest)], departure[rest])
        for k, rest in enumerate(others)
    ]
    text = LINE.replace(
        "gross_error = 0", "method = 'oi', background_std = 1, correlation_length = 2"
    )
    ours = left_out_rms(text, {"analysis.correlation_length": 6, "analysis.background_std": 3})
    assert ours == pytest.approx(dense.rms(departure - predicted), rel=1e-10)


TWO = """&ensemble files = 'member*.nc', variables = 'a' /
&observations files = 'good.csv' /
&observations files = 'poor.csv' /
&observations files = 'withheld.csv', use = 'monitor' /
&localization horizontal_sigma = 200 /
"""


def save_two_sources():
    """The truth is twice a member. Both sources claim an error of 1, and have 0.5 and 3."""
    ensemble, rng = dense.plane(members=21, side=40)[0][["a"]], np.random.default_rng(2)
    for name, std in (("good", 0.5), ("poor", 3), ("withheld", 0)):
        x, y = rng.uniform(0, 39, (2, 400))
        value = 2 * ensemble.a[20].interp(x=("n", x), y=("n", y)).values + rng.normal(0, std, 400)
        table = {"variable": "a", "x": x, "y": y, "value": value, "error_std": 1.0}
        pd.DataFrame(table | {"station": name}).to_csv(f"{name}.csv", index=False)
    cases.save(ensemble.isel(member=slice(20)))
    Path("run.nml").write_text(TWO)


def advice(printed):
    return shlex.split(printed.partition("command: --set ")[2].partition("\n")[0])


def test_it_finds_each_sources_error_and_prints_lines_that_run(capsys):
    save_two_sources()
    assert main(["tune", "run.nml"]) == 0
    printed = capsys.readouterr().out
    chosen = {key: float(value) for key, value in (word.split("=") for word in advice(printed))}
    assert 0.35 < chosen["observations[1].error_scale"] < 0.7
    assert 2 <= chosen["observations[2].error_scale"] <= 4
    assert "chosen: " in Path("out/tune.html").read_text()
    tuned, poor = run(TWO, *advice(printed))["monitored"], run(TWO)["monitored"]
    assert tuned["analysis"]["a"] < 0.6 * poor["analysis"]["a"]
    lines = printed[printed.index("\n&") : printed.index("Or add")]
    groups = [group.name for group in parse_namelist(lines, "")]
    assert groups == ["observations", "observations", "localization", "inflation"]
    assert run("\n".join([TWO.splitlines()[0], lines, TWO.splitlines()[3]]))["monitored"] == tuned


@pytest.mark.slow
def test_the_advice_depends_neither_on_the_ranks_nor_on_withheld_data(capsys):
    save_two_sources()
    main(["tune", "run.nml"])
    alone = advice(capsys.readouterr().out)
    pd.read_csv("withheld.csv").assign(value=7).to_csv("withheld.csv", index=False)
    assert advice(command("-m", "letkf", "tune", "run.nml", ranks=3).stdout) == alone != []


@pytest.mark.slow
def test_a_cycle_that_has_lost_the_truth_is_brought_back(capsys):
    keys = ["localization.horizontal_sigma=40", "inflation.multiplicative=1", "ensemble.members=10"]
    keys += ["cycle.cycles=300", "cycle.spinup_cycles=100"]
    assert run(LORENZ, *keys)["rmse"]["analysis"]["x"] > 2
    assert main(["tune", "run.nml", "--set", *keys]) == 0
    tuned = advice(capsys.readouterr().out)
    assert "inflation.automatic=.true." in tuned and not any("error_scale" in w for w in tuned)
    assert run(LORENZ, *keys, *tuned)["rmse"]["analysis"]["x"] < 0.26


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("enoi", "cycle.seed=1"),
        ("enoi", "analysis.library_scale=2e-5"),
        ("letkf", "inflation.rtps=0.8"),
    ],
)
def test_the_advice_for_a_cycle_is_no_worse_than_the_example(name, key, capsys):
    text, short = example(f"lorenz96_{name}"), ("cycle.cycles=300", "cycle.spinup_cycles=100")
    good = run(text, *short)["rmse"]["analysis"]["x"]
    assert main(["tune", "run.nml", "--set", *short, key]) == 0
    tuned = run(text, *short, key, *advice(capsys.readouterr().out))
    assert tuned["rmse"]["analysis"]["x"] < 1.15 * good


@pytest.mark.slow
def test_an_executable_runs_in_folders_of_its_own():
    save_executable()
    Path("run.nml").write_text(EXTERNAL)
    on_ranks(2, lambda comm: tune(Path("run.nml"), [], None, comm))
    assert {path.name for path in Path("out").iterdir()} == {".letkf", "tune.html"}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--cycles", "3"], "needs a &model"),
        (["--set", "analysis.method=scm"], "does not work with"),
        (["--set", "observations.use=monitor"], "Only 0 observations"),
    ],
)
def test_refusals(words, message, capsys):
    cases.save(*cases.line())
    Path("run.nml").write_text(LINE)
    assert main(["tune", "run.nml", *words]) == 2 and message in capsys.readouterr().err


@pytest.mark.slow
def test_on_wrf_rain_it_is_within_3_per_cent_of_a_sweep(shared_data):
    done = command(ROOT / "drivers/tuning.py", shared_data, "--cases", "wrf", timeout=230)
    losses = [float(loss) for loss in re.findall(r"\(([-+.\d]+)%\)", done.stdout)]
    assert len(losses) == 3 and max(losses) < 3, done.stdout + done.stderr
