"""A user's method and a user's component, each against one of ours that does the same."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import letkf
from tests.support import cases
from tests.support.cases import GLOBE
from tests.support.parts import own
from tests.support.runs import LORENZ, feedback, output, results, run


def test_a_global_method_gets_all_observations_and_analyses_given_hx():
    own("""
    class Mean(letkf.Method):
        honours = {"ensemble"}

        def analyse(self, problem):
            seen = problem.all_departures()
            y, m = seen.perturbations, problem.members
            weighted = y.T / seen.variance
            weights = np.linalg.solve((m - 1) * np.eye(m) + weighted @ y, weighted @ seen.departure)
            for block in problem.blocks:
                for values in block.values:
                    values += np.tensordot(weights, values - values.mean(axis=0), 1)
    """)
    ensemble, table = cases.line()
    hx = {
        f"hx_{k + 1}": np.interp(table.x, ensemble.x, member) for k, member in enumerate(ensemble.a)
    }
    cases.save(ensemble, table.assign(**hx))
    text = (
        "&ensemble files = 'member*.nc', variables = 'a', 'b' /\n&observations files = 'obs.csv' /"
    )
    run(text, "analysis.method=etkf", "cycle.output=etkf")
    run(text, "analysis.method=mine:Mean", ranks=3)
    xr.testing.assert_allclose(output("mean.nc"), output("mean.nc", "etkf"), atol=1e-12)
    assert feedback().analysis_departure.tolist() == pytest.approx(
        feedback("etkf").analysis_departure.tolist()
    )


HOOKS = """
    class Inflate(letkf.Component):
        def before_analysis(self, cycle, problem):
            return problem.inflated(lambda block: np.full(block.shape, 1.1))

    class Scale(letkf.Component):
        def after_hx(self, cycle):
            cycle.observations.error_std *= 2

    class Spoil(letkf.Component):
        def after_hx(self, cycle):
            cycle.observations.error_std[cycle.observed(variable="ps")] = 0

    class Shift(letkf.Component):
        def after_analysis(self, cycle, problem):
            cycle.ensemble["t"] += 1000
"""


def test_a_component_inflates_as_the_key_does():
    own(HOOKS)
    ours = results(run(LORENZ))
    assert (
        results(
            run(LORENZ, "inflation.multiplicative=", "analysis.components=mine:Inflate", ranks=3)
        )
        == ours
    )


@pytest.mark.parametrize("key", ["analysis.method=ensrf", "analysis.weight_stride=2"])
def test_an_inflation_that_the_method_cannot_apply_is_refused(key):
    own(HOOKS)
    with pytest.raises(letkf.InputError, match="needs 'point_inflation'"):
        run(LORENZ, key, "analysis.components=mine:Inflate")


def test_a_change_to_a_networks_errors_does_not_build_up():
    own(HOOKS)
    run(LORENZ, "analysis.components=mine:Scale")
    assert (feedback().error_std == 2).all()


def test_changed_observations_are_checked_again_and_bounds_come_last():
    own(HOOKS)
    cases.save(*cases.globe())
    run(
        GLOBE,
        "analysis.components=mine:Spoil,mine:Shift",
        "variable.name=t",
        "variable.maximum=300",
    )
    assert set(feedback().query("variable == 'ps'").fate) == {"bad_error"}
    assert (output("mean.nc").t == 300).all()


def test_a_component_works_in_memory_too():
    own(HOOKS)
    ensemble, table = cases.line()
    doubled = letkf.analyze(ensemble, table, analysis={"components": "mine:Scale"})
    xr.testing.assert_equal(
        doubled.ensemble, letkf.analyze(ensemble, table, sources={"error_scale": 2}).ensemble
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("self.carried['a b'] = 1", "must be a Python identifier"),
        ("self.carried['a'] = {}", "must hold numbers"),
        ("self.carried_fields['y'] = np.ones(40)", "no field of that name"),
        ("self.carried_fields['x'] = np.ones(3)", "this rank's 40 columns"),
        ("cycle.scores['time'] = 1", "that history.csv does not have"),
        ("problem.inflated(-1)", "must be above zero"),
        ("cycle.observations.error_std = 2", "cannot be changed here"),
    ],
)
def test_what_cannot_be_kept_or_used_stops_the_run(line, message):
    own(f"class Part(letkf.Component):\n    def after_analysis(self, cycle, problem): {line}")
    with pytest.raises(letkf.RunError, match=message):
        run(LORENZ, "analysis.components=mine:Part")


def test_carrying_other_numbers_on_each_rank_is_warned_of():
    own(
        "class Part(letkf.Component):\n    def start(self): self.carried['a'] ="
        " self.domain.shape('x')"
    )
    assert (
        "differs between ranks"
        in run(LORENZ, "analysis.components=mine:Part", ranks=3)["warnings"][0]
    )


def test_assigning_does_what_writing_in_place_does():
    own("""
    class Assign(letkf.Method):
        honours = {"ensemble"}

        def after_hx(self, cycle):
            cycle.observations.value = cycle.hx.mean(axis=1) + 0.25

        def analyse(self, problem):
            for block in problem.blocks:
                block.values[0] = block.values[0] + 1

        def after_analysis(self, cycle, problem):
            cycle.ensemble["x"] = cycle.ensemble["x"] + 2
    """)
    run(LORENZ, "analysis.method=mine:Assign", "cycle.cycles=1")
    assert output("increment.nc").x.values == pytest.approx(3)
    assert feedback().background_departure.values == pytest.approx(0.25)


@pytest.mark.parametrize(
    "hook",
    [
        "after_hx(self, cycle): cycle.observations.x[:] += 1",
        "after_hx(self, cycle): cycle.ensemble['x'] += 1",
        "before_analysis(self, cycle, problem): cycle.observations.error_std[:] *= 2",
        "after_analysis(self, cycle, problem): cycle.hx[:] = 0",
    ],
)
def test_what_a_hook_must_not_change_is_read_only(hook):
    own(f"class Part(letkf.Component):\n    def {hook}")
    with pytest.raises(ValueError, match="read-only"):
        run(LORENZ, "analysis.components=mine:Part")


def test_a_forgotten_return_stops_the_run():
    own(
        "class Part(letkf.Component):\n    def before_analysis(self, c, problem):"
        " problem.inflated(2)"
    )
    with pytest.raises(letkf.RunError, match="must return the problem"):
        run(LORENZ, "analysis.components=mine:Part")


def test_what_is_carried_is_a_copy_and_a_number_stays_a_number():
    own("""
    class Part(letkf.Component):
        def start(self):
            self.carried["sum"] = 0

        def after_hx(self, cycle):
            self.carried_fields["x"] = cycle.ensemble["x"]

        def after_analysis(self, cycle, problem):
            before = self.carried["sum"]
            self.carried["sum"] += 0.5
            cycle.scores["step"] = self.carried["sum"] - before
            moved = cycle.ensemble["x"] - self.carried_fields["x"]
            cycle.scores["moved"] = self.domain.total(moved)
    """)
    run(LORENZ, "analysis.components=mine:Part")
    last = pd.read_csv("out/history.csv").iloc[-1]
    assert last.step == 0.5 and last.moved == pytest.approx(6 * output("increment.nc").x.sum())


def test_a_call_that_only_some_ranks_make_is_an_error_and_no_hang():
    own("""
    class Part(letkf.Component):
        def after_hx(self, cycle):
            if self.domain.first_rank:
                self.domain.total(cycle.observed())
    """)
    with pytest.raises(
        letkf.RunError, match=r"is at total\(\), and rank 1 at the end of `after_hx`"
    ):
        run(LORENZ, "analysis.components=mine:Part", ranks=3)


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ("cycle.scores['a'] = cycle.hx.sum()", "The score 'a' differs between ranks"),
        ("cycle.observed(variable='X')", "Did you mean 'x'?"),
    ],
)
def test_a_likely_slip_is_warned_of(line, warning):
    own(f"class Part(letkf.Component):\n    def after_hx(self, cycle): {line}")
    assert warning in run(LORENZ, "analysis.components=mine:Part", ranks=3)["warnings"][0]
