"""The scores and the tuning statistics."""

import numpy as np
import pytest

from tests.support import cases, oracle
from tests.support.line import analyse, weights
from tests.support.runs import example, run


def test_degrees_of_freedom_and_tuning_statistics():
    ensemble, table = cases.line()
    ours, h = analyse(ensemble, table), oracle.interpolation_matrix(ensemble.x, table.x)
    projected, variance = h @ np.cov(ensemble.a.T) @ h.T, table.error_std.values**2
    for point, weight in enumerate(weights(ensemble, table)):
        scaled = projected * (weight / variance)
        assert ours.diagnostics["dfs"].a[point] == pytest.approx(
            np.trace(scaled @ np.linalg.inv(np.eye(12) + scaled))
        )
    before, after = (table.value.values - h @ e.a.values.mean(0) for e in (ensemble, ours.ensemble))
    found = ours.summary["sources"]["observations"]["a"]
    assert found["error_std_estimate"] ** 2 == pytest.approx(np.mean(before * after))
    assert found["background_std_estimate"] ** 2 == pytest.approx(
        np.mean(before * (before - after))
    )
    assert found["consistency_ratio"] ** 2 == pytest.approx(
        (np.trace(projected) + variance.sum()) / (before @ before)
    )
    hx = ensemble.a.values @ h.T
    assert found["crps"] == pytest.approx(
        abs(hx - table.value.values).mean() - abs(hx - hx[:, None]).mean() / 2
    )


def test_error_estimate_moves_to_the_true_error():
    keys = (
        "cycle.cycles=400",
        "cycle.spinup_cycles=100",
        "observations.error_std=2",
        "observations.true_error_std=1",
    )
    found = run(example("lorenz96"), *keys)["sources"]["grid"]["x"]
    assert found["error_std"] == 2
    assert found["error_std_estimate"] == pytest.approx(1, abs=0.05)
