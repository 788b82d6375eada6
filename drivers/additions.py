"""The time that each addition to the LETKF costs, as a multiple of the plain cycle's.

    python drivers/additions.py [--repeats 2]

The case has 30 members and 12 layers of Lorenz-96. Every second of its 1,000 columns is observed.
The time is that of observing and analysing, without the model, and the least of some runs.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np

import letkf
from letkf.diagnostics.terminal import format_table

CASE = """&cycle cycles = 6, report = .false., feedback = 'none' /
&model name = 'lorenz96_layers', size = 1000, layers = 12 /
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
SOLVERS = ({}, {"analysis.lattice": 0.5})


def seconds(namelist: Path, keys: dict[str, object]) -> float:
    """Of one run."""
    summary = letkf.run(namelist, keys, fresh=True)
    assert summary.get("lattice", {"analyses": 1})["analyses"], "the lattice was not used"
    return summary["seconds"]["observe"] + summary["seconds"]["analysis"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--repeats", type=int, default=2)
    repeats = parser.parse_args().repeats
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder, "run.nml")
        path.write_text(CASE)
        # In rounds, so that a busy spell of the machine does not spoil all runs of one addition.
        rounds = [
            [[seconds(path, own | solver) for solver in SOLVERS] for own in ADDITIONS.values()]
            for _ in range(repeats)
        ]
    times = np.min(rounds, axis=0)
    rows = [(n, *(f"{r:.1f}" for r in t / times[0])) for n, t in zip(ADDITIONS, times, strict=True)]
    print(format_table([("addition", "exact", "lattice"), *rows]))
    print("The plain runs take {:.2f} s and {:.2f} s.".format(*times[0]))
