"""Keys that have no effect are refused or warned of, as their declarations say."""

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
