"""Keys that have no effect are refused or warned of, as their declarations say."""

import re

import pytest

import letkf
from letkf import InputError
from tests.support import cases
from tests.support.parts import own
from tests.support.runs import LORENZ, run


def test_keys_without_effect_are_warned_of():
    warnings = run(
        LORENZ, "localization.vertical_sigma=1", "analysis.iterations=3", "inflation.ceiling=2"
    )["warnings"]
    assert sorted(w.split(" has no effect")[0] for w in warnings) == [
        "analysis.iterations",
        "inflation.ceiling",
        "localization.vertical_sigma",
    ]


PLAIN = """
    class Plain(letkf.Method):
        honours = {"ensemble"}

        def analyse(self, problem):
            pass

    class ForEnsembles(letkf.Component):
        needs = {"ensemble"}
"""
OI = ("analysis.method=oi", "analysis.background_std=1", "analysis.correlation_length=1")


def test_a_users_method_is_told_of_the_keys_that_it_does_not_honour():
    own(PLAIN)
    warnings = run(LORENZ, "analysis.method=mine:Plain", "inflation.rtps=0.5", "cycle.cycles=3")[
        "warnings"
    ]
    assert sorted(warnings) == [
        f"{key} has no effect, since analysis.method is 'mine:Plain'."
        for key in ("inflation.multiplicative", "inflation.rtps", "localization.horizontal_sigma")
    ]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            ("analysis.method=mine:Plain", "observations.limit=3"),
            "Remove it, or use letkf or etkf or enkf or enoi.",
        ),
        (
            ("analysis.method=mine:Plain", "analysis.edge_taper=3"),
            "analysis.edge_taper does not work",
        ),
        (("analysis.method=mine:Plain", "analysis.time_slots=2"), "or ensrf or 4dvar."),
        (
            (*OI, "analysis.components=mine:ForEnsembles"),
            "The component 'mine:ForEnsembles' does not work",
        ),
        ((*OI, "model.estimate=forcing", "model.estimate_std=1"), "model.estimate does not work"),
        (("analysis.geostrophic=x,x,x",), "Remove it, or use oi or 3dvar."),
        (
            (*OI, "analysis.covariance=ensemble", "observations.updates=x"),
            "'oi' on a full covariance. Change",
        ),
        (
            ("inflation.adaptive=t", "analysis.weight_stride=2"),
            "'letkf' and a weight_stride above 1",
        ),
    ],
)
def test_what_would_change_the_meaning_of_a_run_is_refused(keys, message):
    own(PLAIN)
    with pytest.raises(InputError, match=re.escape(message)):
        run(LORENZ, *keys)


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        (
            ("analysis.method=scm", "analysis.scm_radii=1", "observations.horizontal_sigma=1"),
            "`horizontal_sigma` in &observations 'grid' has no effect, since"
            " analysis.method is 'scm'.",
        ),
        (
            (*OI, "analysis.covariance=ensemble", "analysis.selection_count=3"),
            "analysis.selection_count has no effect, since"
            " analysis.method is 'oi' on a full covariance.",
        ),
        (
            ("model.estimate_spread_floor=0.3",),
            "model.estimate_spread_floor has no effect, since `estimate` is not set.",
        ),
    ],
)
def test_a_warning_gives_the_reason(keys, warning):
    assert warning in run(LORENZ, *keys, "cycle.cycles=3")["warnings"]


def test_the_seed_has_an_effect_only_where_a_part_declares_it():
    cases.save(*cases.globe())
    assert not run(cases.GLOBE, cases.SURFACE, "cycle.seed=2", "analysis.method=enkf")["warnings"]
    assert run(cases.GLOBE, cases.SURFACE, "cycle.seed=2")["warnings"] == [
        "cycle.seed has no effect, since nothing is drawn at random."
    ]


@pytest.mark.parametrize(
    "keys",
    [
        {"inflation": {"additive": 0.1}},
        {"sources": {"network": "grid"}},
        {"cycle": {"products": "fields"}},
    ],
)
def test_an_analysis_in_memory_refuses_the_keys_for_files(keys):
    with pytest.raises(InputError, match="cannot be used, since the analysis is of data in memory"):
        letkf.analyze(*cases.line(), **keys)
