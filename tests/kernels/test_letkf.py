"""The local solver against the oracle, and the properties of the transform."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import letkf
from letkf.solver.quadrature import node_table
from tests.support import oracle


def problem(seed, m, count, points=21, variables=2):
    rng = np.random.default_rng(seed)
    hx = rng.standard_normal((m, count))
    return {
        "background": rng.standard_normal((m, points, variables)),
        "hx": hx,
        "points": {"x": rng.uniform(0, 10, points), "y": rng.uniform(0, 10, points)},
        "observations": {
            "x": rng.uniform(-5, 15, count),
            "y": rng.uniform(0, 10, count),
            "value": rng.standard_normal(m) @ hx / m,
            "error_std": rng.uniform(0.5, 2, count),
        },
    }


def both(case, cutoff=4.0, function="gaussian", rho=1.0, **analysis):
    ours = letkf.analyze_arrays(
        **case,
        localization={"horizontal_cutoff": cutoff, "function": function},
        inflation={"multiplicative": rho},
        grid={"period": (10, 10)},
        analysis={"gross_error": 0, **analysis},
    )
    points, table = case["points"], case["observations"]
    apart = [(points[axis][:, None] - table[axis] + 5) % 10 - 5 for axis in "xy"]
    weights = oracle.taper(np.hypot(*apart) / cutoff, function)
    return ours.ensemble, oracle.letkf(
        case["background"], case["hx"], table["value"], table["error_std"], weights, rho
    )


@given(
    seed=st.integers(0, 1000),
    m=st.integers(2, 45),
    count=st.integers(0, 200),
    variables=st.integers(1, 7),
    cutoff=st.floats(0.5, 12),
    function=st.sampled_from(["gaussian", "gaspari_cohn", "boxcar"]),
    rho=st.floats(0.5, 3),
)
def test_equals_the_oracle(seed, m, count, variables, cutoff, function, rho):
    assert_allclose(
        *both(problem(seed, m, count, variables=variables), cutoff, function, rho),
        rtol=0,
        atol=1e-10,
    )


@given(
    seed=st.integers(0, 1000),
    m=st.integers(3, 20),
    count=st.integers(2, 80),
    exponent=st.floats(-6, 0),
    flaw=st.sampled_from(
        ["none", "mixed errors", "duplicates", "identical members", "zero columns"]
    ),
)
def test_ill_conditioned_problems(seed, m, count, exponent, flaw):
    case = problem(seed, m, count)
    table = case["observations"]
    table["error_std"][:: 3 if flaw == "mixed errors" else 1] *= 10**exponent
    if flaw == "duplicates":
        for column in (*table.values(), case["hx"].T):
            column[1::2] = column[: count // 2 * 2 : 2]
    if flaw == "identical members":
        case["hx"][1], case["background"][1] = case["hx"][0], case["background"][0]
    if flaw == "zero columns":
        case["hx"][:, ::2] = 1
    # Values that the members can fit: otherwise the answer itself is ill-conditioned.
    mean = case["hx"].mean(axis=0)
    table["value"] = mean + np.linspace(-1, 1, m) @ (case["hx"] - mean) / m
    assert_allclose(*both(case), rtol=0, atol=1e-8)


@given(seed=st.integers(0, 1000), cutoff=st.floats(100, 25000), depth=st.floats(0.1, 3))
def test_sphere_with_levels(seed, cutoff, depth):
    case, rng = problem(seed, 7, 60), np.random.default_rng(seed)
    for table in (case["points"], case["observations"]):
        size = len(table.pop("x"))
        del table["y"]
        table |= {
            "lon": rng.uniform(-180, 360, size),
            "lat": rng.uniform(-100, 100, size).clip(-90, 90),
        }
        table["pressure"] = np.where(rng.random(size) < 0.2, np.nan, rng.uniform(1e4, 1e5, size))
    here, there = {k: v[:, None] for k, v in case["points"].items()}, case["observations"]
    horizontal = oracle.great_circle_km(here["lon"], here["lat"], there["lon"], there["lat"])
    vertical = np.nan_to_num(np.log(here["pressure"] / there["pressure"]))
    weights = oracle.taper(np.hypot(horizontal / cutoff, vertical / depth))
    ours = letkf.analyze_arrays(
        **case, localization={"horizontal_cutoff": cutoff, "vertical_cutoff": depth}
    )
    expected = oracle.letkf(
        case["background"], case["hx"], there["value"], there["error_std"], weights
    )
    assert_allclose(ours.ensemble, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("source", [{}, {"limit": 9}, {"error_correlation_length": 1.0}])
def test_a_point_has_the_same_bits_whatever_its_neighbours(source):
    case = problem(0, 12, 60, points=40)
    case["observations"]["error_std"][:3] = 1e-5  # so that all three routes occur side by side
    keys = {
        "localization": {"horizontal_cutoff": 3.0},
        "source": source,
        "analysis": {"gross_error": 0},
    }
    together = letkf.analyze_arrays(**case, **keys).ensemble
    for k in range(0, 40, 3):
        alone = {
            "background": case["background"][:, [k]],
            "points": {a: v[[k]] for a, v in case["points"].items()},
        }
        assert_array_equal(
            letkf.analyze_arrays(**case | alone, **keys).ensemble[:, 0], together[:, k]
        )


def test_threads_change_no_bit_and_single_precision_little():
    case = problem(1, 10, 100, points=3000)
    exact, expected = both(case)
    assert_array_equal(both(case, threads=3)[0], exact)
    assert 1e-9 < abs(both(case, precision="single")[0] - expected).max() < 1e-4


def test_transform_is_symmetric_with_sums_of_one_and_gives_the_kalman_covariance():
    m, case = 9, problem(2, 9, 14, points=1)
    case["background"] = np.eye(m)[:, None]
    transform = both(case, 100, "boxcar")[0][:, 0]
    weights = transform.mean(axis=0) - 1 / m
    root = transform - weights
    assert abs(weights.sum()) < 1e-12
    assert_allclose(root, root.T, atol=1e-12)
    assert_allclose(root.sum(axis=0), 1, atol=1e-12)
    table = case["observations"]
    mean, covariance = oracle.blue(
        np.full(m, 1 / m),
        np.cov(np.eye(m)),
        case["hx"].T,
        table["value"],
        np.diag(table["error_std"] ** 2),
    )
    assert_allclose(transform.mean(axis=0), mean, atol=1e-12)
    assert_allclose(np.cov(transform.T), covariance, atol=1e-12)


def test_points_out_of_reach_keep_their_bits():
    case = problem(3, 5, 1, points=50)
    ours, expected = both(case, 1.0)
    untouched = np.isclose(expected, case["background"], rtol=0, atol=1e-14).all(axis=(0, 2))
    assert 30 < untouched.sum() < 50
    assert_array_equal(ours[:, untouched], case["background"][:, untouched])


def test_quadrature_gives_the_inverse_square_root():
    for exponent, (shifts, weights, _) in enumerate(node_table(8), 1):
        t = np.geomspace(1, 2.0**exponent, 300)[:, None]
        assert_allclose(
            (weights / (t + shifts - 1 + (weights == 0))).sum(axis=1), t[:, 0] ** -0.5, rtol=2e-13
        )
