"""From one state of each model to an analysis, with no namelist written by hand."""

from pathlib import Path

import pytest

from letkf.__main__ import main
from tests.support.models import cam, fv3, icon, ifs, mom6, mpas, nemo, roms, scale, wrf
from tests.support.models.experiment import prepare
from tests.support.models.nature import member_amplitudes
from tests.support.runs import feedback, run

MODELS = [
    *(wrf.Wrf, mpas.Mpas, fv3.Fv3, cam.CamFiniteVolume, cam.CamSpectralElement, icon.Icon),
    *(icon.IconFirstGuess, ifs.Ifs, roms.Roms, mom6.Mom6, nemo.Nemo, scale.Scale),
]


@pytest.mark.slow
@pytest.mark.parametrize("kind", MODELS)
def test_the_analysis_of_a_perturbed_state_nears_the_observations(kind, capsys):
    observations = prepare(model := kind(), member_amplitudes()[:1])
    state = [str(path) for path in model.paths(Path(), "001")]
    grid = ["--set", f"grid.file={model.grid_file}"] * bool(model.grid_file)
    assert main(["perturb", *state, "--members", "6", "--output", "ens", *grid]) == 0
    capsys.readouterr()
    assert main(["inspect", "ens/mem*/*", "obs.csv", *grid]) == 0
    run(capsys.readouterr().out)
    rows = feedback().dropna(subset="analysis_departure")
    assert set(rows.variable) == set(observations.variable) and (rows.background_spread > 0).all()
    # So few members lower the misfit as a whole, and not that of each quantity.
    before, after = (rows[f"{s}_departure"] / rows.error_std for s in ("background", "analysis"))
    assert (after**2).sum() < (before**2).sum()
