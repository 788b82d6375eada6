"""The components that change what is solved, by the lattice and by the exact solver."""

import pytest

from tests.support import cases, dense
from tests.support.dense import LATTICE, PLANE, TERRAIN, both_ways, differences, rms
from tests.support.runs import LORENZ, output, results, run

pytestmark = pytest.mark.slow
LIBRARY = "analysis.library_files=library.nc"


@pytest.mark.parametrize(
    ("make", "text", "keys"),
    [
        (dense.terrain, TERRAIN, ["inflation.automatic=T", "observations.error_scale=0.4"]),
        (dense.terrain, TERRAIN, [LIBRARY, "inflation.rtps=0.5"]),
        (dense.terrain, TERRAIN.replace("vertical_", "model_vertical_"), []),
        (dense.plane, PLANE, [LIBRARY, "analysis.method=enoi"]),
        (dense.plane, PLANE, ["observations.huber=0.5", "observations.bias_by=source"]),
    ],
    ids=["automatic", "hybrid", "modulation", "enoi", "huber and bias"],
)
def test_an_analysis_is_close_to_the_exact_one_with_the_same_bits_on_ranks(make, text, keys):
    ensemble, table = make()
    cases.save(ensemble, table)
    make(seed=1)[0].to_netcdf("library.nc")
    exact, ours, summary = both_ways(text, *keys)
    assert summary["lattice"]["analyses"] == 1
    assert max(differences(ensemble, exact, ours, "a")) < 0.05
    assert results(summary) == results(run(text, *keys, LATTICE, ranks=3))


def test_earlier_and_later_states_take_the_lattices_transforms():
    keys = ["model.size=4000", "ensemble.members=20", "localization.horizontal_sigma=30"]
    keys += ["cycle.cycles=3", "cycle.spinup_cycles=0", "observations.error_std=8"]
    keys += ["analysis.smoother_lag=1", "analysis.impact_lead=1"]
    exact = run(LORENZ, *keys, "cycle.output=exact")
    ours = run(LORENZ, *keys, LATTICE, ranks=2)
    assert ours["lattice"]["analyses"] == 3
    assert ours["impact"]["estimated"] == pytest.approx(exact["impact"]["estimated"], rel=0.05)
    apart = output("smoothed.nc").x - output("smoothed.nc", "exact").x
    assert rms(apart) < 0.1 * rms(output("increment.nc").x)
