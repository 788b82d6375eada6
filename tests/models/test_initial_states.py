"""What a Python model is told of each initial state, and the libraries that are made of them."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from letkf.errors import InputError
from tests.support.runs import LORENZ, assert_same_on_ranks_and_after_a_restart, output, run

STILL = f"""
&cycle start = '1970-01-03', seed = 7 /
&model name = '{__name__}:Still' /
&ensemble members = 3 /
&observations files = 'obs.csv', use = 'monitor' /
"""


class Still:
    """Its three points hold what it was told."""

    def __init__(self):
        self.coordinates = {"x": np.arange(3.0)}

    def initial_state(self, rng, seed, number, start_s):
        return {"a": np.array([number, seed, start_s], float)}

    def forecast(self, state, start_s, duration_s):
        return state


@pytest.fixture(autouse=True)
def _one_observation():
    Path("obs.csv").write_text("variable,x,value,error_std\na,0,1,1\n")


def test_a_model_is_told_what_it_asks_for():
    run(STILL, ranks=2)
    assert_allclose(
        output("analysis/ensemble.nc").a, [[number, 7, 2 * 86_400] for number in (1, 2, 3)]
    )


def test_additive_inflation_draws_from_the_states_that_are_no_members():
    run(STILL, "inflation.additive=0.25", "inflation.additive_states=3", ranks=2)
    added = output("analysis/ensemble.nc").a.values[:, 0] - [1, 2, 3]
    assert_allclose(np.sort(added), [-0.25, 0, 0.25])  # from the numbers −1, −2 and −3


def test_a_drawn_library_keeps_the_bits():
    keys = ("inflation.additive=0.05", "inflation.additive_states=9")
    assert_same_on_ranks_and_after_a_restart(LORENZ, *keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (("inflation.additive_states=2",), "additive_states holds 2 perturbations for 3 members"),
        (("inflation.additive_states=3", "inflation.additive_files=obs.csv"), "not both"),
    ],
)
def test_a_library_that_cannot_serve_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        run(STILL, "inflation.additive=0.25", *keys)


def test_a_library_is_not_drawn_for_a_season_that_the_members_may_not_have():
    run(STILL)
    from_files = ("cycle.start=", "cycle.output=next", "ensemble.files=out/analysis/ensemble.nc")
    with pytest.raises(InputError, match=r"for the season of cycle\.start"):
        run(STILL, *from_files, "ensemble.variables=a", "analysis.library_states=4")
