"""Whether the filter is healthy, in words, and what to change if it is not."""

from typing import Any

from letkf.diagnostics.statistics import Kind, Statistics
from letkf.observations.fates import Fate

_FEWEST_FOR_A_VERDICT = 30
_HEALTHY_RATIO = (0.8, 1.3)
_MOST_FINDINGS = 11
_TUNE = (
    "`letkf tune RUN.nml` searches for the localization, inflation and errors that fit these"
    " observations, and prints the lines to use."
)


def _of_kind(kind: Kind, with_ensemble: bool, cycled: bool) -> list[str]:
    t: dict[str, Any] = kind.tuning()
    name, findings = f"{kind.variable} from {kind.source}", list[str]()
    if t["count"] < _FEWEST_FOR_A_VERDICT:
        return findings
    if kind.monitored:
        if t["analysis_rms"] and t["analysis_rms"] > 1.02 * t["background_rms"]:
            findings.append(
                f"The analysis is further from the monitored {name} than the background is"
                f" ({t['analysis_rms']:.3g} against {t['background_rms']:.3g}). Shorten the"
                " localization or correlation length, or raise the observation errors."
            )
        return findings
    ratio = t["consistency_ratio"]
    spread = "the inflation" if with_ensemble else "background_std"
    if ratio and not _HEALTHY_RATIO[0] <= ratio <= _HEALTHY_RATIO[1]:
        size, verb = ("larger", "Raise") if ratio < 1 else ("smaller", "Lower")
        # The background's variance that would make the ratio 1, beside the errors as they are set.
        needed = t["background_rms"] ** 2 - t["error_std"] ** 2
        advice = f"{verb} error_std, which no change of {spread} can make up for."
        if needed > 0 and t["background_std"]:
            factor = needed / t["background_std"] ** 2
            single = f" (a factor of {factor:.3g} gives 1)" * (with_ensemble and not cycled)
            advice = f"{verb} {spread}{single} or error_std."
        estimate = (
            f" The departures suggest error_std = {t['error_std_estimate']:.3g}, where"
            f" {t['error_std']:.3g} is set."
            if t["error_std_estimate"]
            else ""
        )
        findings.append(
            f"The departures of {name} are {size} than the spread and errors explain (consistency"
            f" ratio {ratio:.2f}; 1 is right). {advice}{estimate}"
        )
    if abs(t["background_bias"]) > 0.6 * t["background_rms"]:
        findings.append(
            f"{name} differs from the background by {t['background_bias']:+.3g} on average. Correct"
            " that bias, or check the operator."
        )
    passed = kind.fates[Fate.ASSIMILATED] + kind.fates[Fate.THINNED]
    if kind.fates[Fate.GROSS_ERROR] > 0.1 * passed:
        # The check goes by the spread before inflation, which only a later cycle feels.
        remedy = (
            f"{spread} or error_std" if cycled or not with_ensemble else "error_std or gross_error"
        )
        findings.append(
            f"{kind.fates[Fate.GROSS_ERROR]:,} observations of {name} fail the gross check. Raise"
            f" {remedy}, or check the data."
        )
    return findings


def verdict(
    statistics: Statistics,
    summary: dict[str, Any],
    assumes_background_error: bool,
    uses_members: bool | None = None,
) -> tuple[str, list[str], bool | None]:
    """A headline, the findings behind it, and whether all is well (None: too early to say)."""
    with_ensemble = summary["members"] > 1 if uses_members is None else uses_members
    if not summary["observations"]["assimilated"]:
        return (
            "No observation was assimilated.",
            ["The table of observations and the warnings below say why."],
            False,
        )
    findings = [
        text
        for text in summary["warnings"]
        if text.startswith(("Filter divergence", "Most obs", "The gross check"))
    ]
    for name, error in summary["rmse"]["analysis"].items():
        spread = summary["spread"]["analysis"][name]
        if (
            with_ensemble
            and name not in summary["parameters"]
            and not 0.5 * error <= spread <= 2 * error
        ):
            advice = (
                "Raise the inflation, or shorten the localization."
                if spread < error
                else "Lower the inflation."
            )
            findings.append(
                f"The spread of {name} ({spread:.3g}) is far from its error ({error:.3g}). {advice}"
            )
    for kind in statistics.kinds.values() if assumes_background_error else ():
        findings += _of_kind(kind, with_ensemble, statistics.cycles_done > 1)
    if findings:
        return "The filter needs attention.", [*findings[:_MOST_FINDINGS], _TUNE], False
    ratios = [
        k.tuning()["consistency_ratio"]
        for k in statistics.kinds.values()
        if not k.monitored and k.sums[:, 0].sum() >= _FEWEST_FOR_A_VERDICT
    ]
    if not any(ratios) or not assumes_background_error:
        return (
            "There is too little to judge the filter by.",
            [
                f"A verdict needs background errors, and {_FEWEST_FOR_A_VERDICT} observations"
                " after the spin-up."
            ],
            None,
        )
    low, high = (f"{pick(filter(None, ratios)):.2f}" for pick in (min, max))
    span = low if low == high else f"{low} to {high}"
    return (
        "The filter is healthy.",
        [
            f"Departures match what the spread and the errors predict (consistency ratio {span}; 1"
            " is right)."
        ],
        True,
    )
