"""Writing a model's members, their grid and observations of the truth."""

from pathlib import Path

from tests.support.models.nature import MEMBERS

NUMBERS = [f"{number:03d}" for number in range(1, MEMBERS + 1)]


def prepare(model, amplitudes, least_water=0.0):
    """Write members, their grid and observations of the truth here; return the observations."""
    model.write_grid(Path())
    for number, own in zip(NUMBERS, amplitudes, strict=False):
        model.write(Path(), number, model.state(own, least_water))
    observations = model.observations(model.state())
    observations.to_csv("obs.csv", index=False)
    return observations
