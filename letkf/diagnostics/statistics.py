"""What a run has measured so far: series over the cycles, and sums over the scored ones.

It holds only plain numbers, so it is stored as JSON, to the last bit.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from letkf.observations.fates import Fate

FORMAT_VERSION = 1
SUMS = (
    *("count", "background", "background2", "ensemble_variance", "error_variance"),
    *("analysed", "analysis", "analysis2", "product", "analysed_background2"),
)
"""Over observations: `background` and `analysis` are departures; `product` is theirs."""


@dataclass
class Kind:
    """One variable from one source."""

    source: str
    variable: str
    monitored: bool
    fates: np.ndarray  # over all cycles, by `Fate`
    sums: np.ndarray  # (bands of levels, SUMS); band 0 has no vertical position
    ranks: np.ndarray  # the rank histogram, of a sample
    reliability: np.ndarray  # (bins, 4), of that sample: count, spread², error², CRPS
    # Σ ρ·spread² and Σ spread², over the cycles since a release that counts them.
    inflation_sums: np.ndarray = field(default_factory=lambda: np.zeros(2))
    # Those of `fates` that lie after the run's end. A longer run counts them in their own cycles.
    after_the_run: np.ndarray = field(default_factory=lambda: np.zeros(len(Fate), np.int64))

    @property
    def inflation(self) -> float:
        """The mean ρ by which the analyses have multiplied the spread² at these observations."""
        inflated, plain = self.inflation_sums.tolist()
        return inflated / plain if plain else 1.0

    def tuning(self, band: int | slice = slice(None)) -> dict[str, float | None]:
        """The departure statistics, with the estimates of Desroziers and others (2005)."""
        s = dict(zip(SUMS, np.atleast_2d(self.sums[band]).sum(axis=0).tolist(), strict=True))

        def mean(total: float, count: float) -> float | None:
            return total / count if count else None

        def root(total: float, count: float) -> float | None:
            return math.sqrt(total / count) if count and total >= 0 else None

        estimated = 0 if self.monitored else s["analysed"]
        return {
            "count": int(s["count"]),
            "background_bias": mean(s["background"], s["count"]),
            "background_rms": root(s["background2"], s["count"]),
            "analysis_bias": mean(s["analysis"], s["analysed"]),
            "analysis_rms": root(s["analysis2"], s["analysed"]),
            "error_std": root(s["error_variance"], s["count"]),
            "error_std_estimate": root(s["product"], estimated),
            "background_std": root(s["ensemble_variance"], s["count"]),
            "background_std_estimate": root(s["analysed_background2"] - s["product"], estimated),
            "consistency_ratio": root(
                self.inflation * s["ensemble_variance"] + s["error_variance"], s["background2"]
            ),
            "crps": mean(float(self.reliability[:, 3].sum()), float(self.reliability[:, 0].sum())),
        }


@dataclass
class Statistics:
    """`series` is keyed as in `rmse/analysis/x`, and has a value per cycle."""

    spinup_cycles: int
    series: dict[str, list[float]] = field(default_factory=dict)
    kinds: dict[str, Kind] = field(default_factory=dict)
    cycles_done: int = 0

    def add_cycle(self, values: dict[str, float]) -> None:
        """Extend the series; one that is absent in a cycle gets NaN."""
        for name in values.keys() - self.series.keys():
            self.series[name] = [math.nan] * self.cycles_done
        for name, series in self.series.items():
            series.append(float(values.get(name, math.nan)))
        self.cycles_done += 1

    def forget_rows_after_the_run(self) -> None:
        """Before a further cycle of a run that had ended."""
        for key, kind in list(self.kinds.items()):
            if np.count_nonzero(kind.after_the_run):
                kind.fates, kind.after_the_run = kind.fates - kind.after_the_run, 0 * kind.fates
                if not kind.fates.any():
                    del self.kinds[key]

    def _means(self, prefix: str) -> dict[str, float]:
        scored = {
            name.removeprefix(prefix): [v for v in series[self.spinup_cycles :] if v == v]
            for name, series in sorted(self.series.items())
            if name.startswith(prefix)
        }
        return {name: math.fsum(values) / len(values) for name, values in scored.items() if values}

    def _counted(self, prefix: str) -> dict[str, int]:
        named = sorted(self.series.items())
        return {n.removeprefix(prefix): int(np.nansum(s)) for n, s in named if n.startswith(prefix)}

    def _monitored(self, count: str, squares: str) -> dict[str, float]:
        totals: dict[str, Any] = {}
        for kind in (kind for kind in self.kinds.values() if kind.monitored):
            totals[kind.variable] = totals.get(kind.variable, 0) + kind.sums.sum(axis=0)
        n, total = SUMS.index(count), SUMS.index(squares)
        return {name: math.sqrt(sums[total] / sums[n]) for name, sums in totals.items() if sums[n]}

    def scores(self) -> dict[str, Any]:
        """The part of `summary.json` that is the same on any number of ranks."""
        fates = sum(
            (kind.fates for kind in self.kinds.values()), np.zeros(len(Fate), dtype=np.int64)
        )
        stages = ("background", "analysis")
        sources: dict[str, dict[str, Any]] = {}
        for kind in self.kinds.values():
            sources.setdefault(kind.source, {})[kind.variable] = {
                "fates": fate_counts(kind.fates),
                **kind.tuning(),
            }
        last = {name: series[-1] for name, series in sorted(self.series.items())}
        return {
            "cycles_done": self.cycles_done,
            "observations": {
                "read": int(fates.sum()),
                "assimilated": int(fates[Fate.ASSIMILATED]),
                "monitored": int(fates[Fate.MONITORED]),
                "rejected": {
                    k: n
                    for k, n in fate_counts(fates).items()
                    if k not in ("assimilated", "monitored")
                },
            },
            "rmse": {
                s: self._means(f"rmse/{s}/")
                for s in (*stages, "free")
                if s in stages or self._means("rmse/free/")
            },
            "spread": {stage: self._means(f"spread/{stage}/") for stage in stages},
            "monitored": {
                "background": self._monitored("count", "background2"),
                "analysis": self._monitored("analysed", "analysis2"),
            },
            "sources": sources,
            "clipped": self._counted("clipped/"),
            **{key: counts for key in ("scaled", "left") if (counts := self._counted(f"{key}/"))},
            "parameters": {
                name: {"mean": mean, "last": last[f"parameter/{name}"]}
                for name, mean in self._means("parameter/").items()
            },
            "inflation": self._means("inflation").get(""),
            **({"lattice": self._lattice()} if "lattice/analyses" in self.series else {}),
            **self._of_later_cycles(),
        }

    def _of_later_cycles(self) -> dict[str, Any]:
        """The smoother's scores and the observations' impact, where a run has them."""
        found: dict[str, Any] = {}
        if spread := self._means("smoother/spread/"):
            found["smoother"] = {"rmse": self._means("smoother/rmse/"), "spread": spread}
        if sources := self._means("impact/source/"):
            means = self._means("impact/")
            found["impact"] = {key: means.get(key) for key in ("estimated", "actual")}
            found["impact"]["sources"] = sources
        return found

    def _lattice(self) -> dict[str, float | None]:
        """Over all analyses by the lattice: how many, and how far they were from exact ones."""
        counts = self._counted("lattice/")
        summary: dict[str, float | None] = {
            name: counts.get(name, 0) for name in ("analyses", "sampled_points", "exact_points")
        }
        for name in ("mean_difference", "spread_difference"):
            values = [v for v in self.series.get(f"lattice/{name}", ()) if v == v]
            squares = math.fsum(value**2 for value in values)
            summary[name] = math.sqrt(squares / len(values)) if values else None
        return summary

    def as_json(self) -> dict[str, Any]:
        """Plain values, from which `from_json` makes an equal object."""
        kinds = {
            key: {
                name: v.tolist() if isinstance(v, np.ndarray) else v
                for name, v in vars(kind).items()
            }
            for key, kind in self.kinds.items()
        }
        series = {
            name: [v if v == v else None for v in values]
            for name, values in sorted(self.series.items())
        }
        return vars(self) | {"format_version": FORMAT_VERSION, "kinds": kinds, "series": series}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Statistics":
        """The reverse of `as_json`."""
        kinds = {}
        for key, kind in stored["kinds"].items():
            columns: dict[str, Any] = {
                name: np.array(v) if isinstance(v, list) else v for name, v in kind.items()
            }
            for name in columns.keys() & {"fates", "after_the_run"}:
                columns[name] = np.pad(columns[name], (0, len(Fate) - len(columns[name])))
            kinds[key] = Kind(**columns)
        series = {
            name: [math.nan if v is None else v for v in values]
            for name, values in stored["series"].items()
        }
        return cls(stored["spinup_cycles"], series, kinds, stored["cycles_done"])


def fate_counts(counts: np.ndarray) -> dict[str, int]:
    """The fates that occur, by name."""
    return {fate.label: int(counts[fate]) for fate in Fate if counts[fate]}
