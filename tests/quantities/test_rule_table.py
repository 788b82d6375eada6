"""What holds for every rule: its names are known, and its bits are its own column's."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from letkf.quantities.table import ALIASES, QUANTITIES, RULES
from letkf.units.conversion import is_unit
from tests.support.rules import applied
from tests.support.runs import ROOT

STATES, LEVELS, COLUMNS = 3, 21, 19
TYPICAL = {"K": 285, "1": 0.005, "Pa": 800, "g kg-1": 35, "dbar": 500, "m2 s-2": 900}
each_rule = pytest.mark.parametrize("rule", RULES, ids=lambda r: "-".join((r.gives, *r.inputs[:2])))


@pytest.fixture(scope="module")
def state():
    random = np.random.default_rng(0)
    values = {
        name: TYPICAL.get(quantity.units, 30)
        * random.uniform(0.95, 1.05, (STATES, 1 if quantity.flat else LEVELS, COLUMNS))
        for name, quantity in QUANTITIES.items()
    }
    surface = values["surface_air_pressure"] = random.uniform(9e4, 1e5, (STATES, 1, COLUMNS))
    interfaces = surface * np.linspace(0, 1, LEVELS + 1)[:, None]
    values["air_pressure_at_interfaces"] = interfaces
    values["air_pressure"] = 0.53 * (interfaces[:, 1:] + interfaces[:, :-1])
    values["altitude"] = 8000 * np.log(surface / values["air_pressure"])
    return values


def test_the_names_hang_together():
    named = {name for rule in RULES for name in (rule.gives, *rule.inputs, *rule.optional)}
    assert named | set(ALIASES.values()) <= QUANTITIES.keys()
    assert not ALIASES.keys() & QUANTITIES.keys()
    assert [q.name for q in QUANTITIES.values() if not is_unit(q.units)] == []


def test_the_manual_lists_what_can_be_observed():
    page = (ROOT / "docs/quantities.md").read_text()
    assert [q.name for q in QUANTITIES.values() if q.observable and f"`{q.name}`" not in page] == []


def test_importing_the_table_leaves_gsw_alone():
    code = "import sys, letkf.quantities.table; sys.exit('gsw' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@each_rule
def test_a_column_has_the_same_bits_alone_and_in_any_layout(state, rule):
    whole = applied(rule, state)
    assert whole.shape == (STATES, 1 if QUANTITIES[rule.gives].flat else LEVELS, COLUMNS)
    assert np.isfinite(whole).all()
    for columns in (slice(4, 5), slice(None, None, -2)):
        part = (slice(1, 2), slice(None), columns)
        assert_array_equal(applied(rule, {n: v[part] for n, v in state.items()}), whole[part])
    assert_array_equal(applied(rule, {n: np.asfortranarray(v) for n, v in state.items()}), whole)


@each_rule
def test_the_levels_of_each_column_may_run_either_way(state, rule):
    def turned(values):
        return np.where(np.arange(COLUMNS) % 2, values[:, ::-1], values)

    found = applied(rule, {name: turned(values) for name, values in state.items()})
    assert_array_equal(found, turned(applied(rule, state)))


@each_rule
def test_an_input_may_be_shared_by_states_and_columns(state, rule):
    for name in rule.inputs:
        shared = state[name][:1, :, :1]
        expected = applied(rule, state | {name: np.broadcast_to(shared, state[name].shape).copy()})
        found = applied(rule, state | {name: shared})
        assert_array_equal(np.broadcast_to(found, expected.shape), expected)


@each_rule
def test_a_masked_column_stays_masked(state, rule):
    assert np.isnan(applied(rule, {name: np.nan * values for name, values in state.items()})).all()
