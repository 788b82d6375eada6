"""The time that each addition to the LETKF costs, as a multiple of the plain cycle's.

    python drivers/additions.py [--repeats 3]

The case has 30 members and 12 layers of Lorenz-96. Every second of its 4,000 columns is observed.
The time is that of observing and analysing, without the model, and the least of some runs.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import letkf
from letkf.diagnostics.terminal import format_table

CASE = """&cycle cycles = 10, report = .false., feedback = 'none' /
&model name = 'lorenz96_layers', size = 4000, layers = 12 /
&ensemble members = 30 /
&observations network = 'grid', every = 2, variable = 'x', error_std = 4.0 /
&localization horizontal_sigma = 15, vertical_sigma = 3000 /
&inflation multiplicative = 1.05 /
"""
ADDITIONS: dict[str, dict[str, object]] = {
    "none": {},
    "automatic inflation": {"inflation.automatic": True},
    "bias correction": {
        "observations.bias_by": "source",
        "observations.bias_predictors": "background",
    },
    "Huber norm": {"observations.huber": 1.5},
    "Huber norm, no iterations": {"observations.huber": 1.5, "analysis.huber_iterations": 0},
    "hybrid, 30 states": {"analysis.library_states": 30, "analysis.library_scale": 0.02},
    "model space": {"localization.vertical_sigma": None, "localization.model_vertical_sigma": 3000},
    "smoother, lag 4": {"analysis.smoother_lag": 4},
    "impact, lead 1": {"analysis.impact_lead": 1},
}


def seconds(namelist: Path, keys: dict[str, object]) -> float:
    """Of one run."""
    summary = letkf.run(namelist, keys, fresh=True)
    assert summary.get("lattice", {"analyses": 1})["analyses"], "the lattice was not used"
    return summary["seconds"]["observe"] + summary["seconds"]["analysis"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--repeats", type=int, default=3)
    repeats = parser.parse_args().repeats
    rows, plain = [("addition", "exact", "lattice")], []
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder, "run.nml")
        path.write_text(CASE)
        for name, own in ADDITIONS.items():
            times = [
                min(seconds(path, own | solver) for _ in range(repeats))
                for solver in ({}, {"analysis.lattice": 0.5})
            ]
            plain = plain or times
            rows.append((name, *(f"{t / p:.1f}" for t, p in zip(times, plain, strict=True))))
    print(f"{format_table(rows)}\nThe plain runs take {plain[0]:.2f} s and {plain[1]:.2f} s.")
