"""Twin experiments on files in each model's own layout, with observations by standard name."""

from contextlib import chdir
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import KDTree

from tests.support.models import cam, fv3, icon, ifs, mom6, mpas, nemo, roms, scale, wrf
from tests.support.models.experiment import NUMBERS, prepare
from tests.support.models.layout import Model
from tests.support.models.nature import MEMBERS, between, member_amplitudes
from tests.support.runs import feedback, run

pytestmark = pytest.mark.slow

MODELS = {
    "wrf": wrf.Wrf(),
    "mpas": mpas.Mpas(),
    "fv3": fv3.Fv3(),
    "cam_fv": cam.CamFiniteVolume(),
    "cam_se": cam.CamSpectralElement(),
    "icon": icon.Icon(),
    "icon_first_guess": icon.IconFirstGuess(),
    "ifs": ifs.Ifs(),
    "roms": roms.Roms(),
    "mom6": mom6.Mom6(),
    "nemo": nemo.Nemo(),
    "scale": scale.Scale(),
}
HERE, ANALYSIS = Path(), Path("out/analysis")
every_model = pytest.mark.parametrize("name", MODELS)


def member_files(model, folder=HERE):
    """Relative to the folder, as they are to be found in `analysis/` too."""
    return [path.relative_to(folder) for number in NUMBERS for path in model.paths(folder, number)]


def stored_bits(model, path):
    return {
        name: (values.dtype, values.tobytes()) for name, values in model.read_file(path).items()
    }


def differing(model, one, other):
    """The variables of the members' files that are not the same in the two folders."""
    found = []
    for path in member_files(model):
        first, second = stored_bits(model, one / path), stored_bits(model, other / path)
        found += [
            f"{path}: {name}" for name in first | second if first.get(name) != second.get(name)
        ]
    return found


@dataclass(frozen=True)
class Twin:
    """A finished experiment. Background and analysis have the members along a first axis."""

    model: Model
    folder: Path
    fates: set
    truth: dict
    background: dict
    analysis: dict

    def increment(self, variable):
        return self.analysis[variable] - self.background[variable]

    def error(self, ensemble, variable):
        errors = self.model.scored(ensemble[variable] - self.truth[variable])
        return np.sqrt(np.mean(errors.mean(axis=0, dtype=float) ** 2))


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    """Runs a model's experiment when it is first asked for."""

    def ensemble(model, folder):
        members = [model.read(folder, number) for number in NUMBERS]
        return {name: np.array([member[name] for member in members]) for name in members[0]}

    @cache
    def twin(name, localized=True):
        model, folder = MODELS[name], tmp_path_factory.mktemp(name)
        with chdir(folder):
            prepare(model, member_amplitudes())
            model.write(Path("truth"), "000", model.state())
            run(model.namelist(localized=localized))
            assert member_files(model, ANALYSIS) == member_files(model)
            truth, fates = model.read("truth", "000"), set(feedback().fate)
            return Twin(
                model, folder, fates, truth, ensemble(model, HERE), ensemble(model, ANALYSIS)
            )

    return twin


@every_model
def test_the_truth_gives_what_was_observed_of_it(name):
    model = MODELS[name]
    observations = prepare(model, [model.state().amplitudes] * 2)
    run(model.namelist(use="monitor"))
    found = feedback().sort_values("row", ignore_index=True)
    assert list(found.fate) == ["monitored"] * len(observations)
    misses = (found.value - found.background_departure - observations.value).abs()
    worst = misses.fillna(np.inf).groupby(observations.variable).max()
    assert {name: miss for name, miss in worst.items() if miss > model.tolerance(name)} == {}


@every_model
def test_the_analysis_halves_the_error_of_the_models_own_variables(twins, name):
    twin = twins(name)
    assert twin.fates == {"assimilated"}
    left = {
        variable: twin.error(twin.analysis, variable) / twin.error(twin.background, variable)
        for variable in twin.model.analysed
    }
    assert {variable: share for variable, share in left.items() if not share < 0.5} == {}


@every_model
def test_static_fields_stay_and_water_is_not_negative(twins, name):
    twin = twins(name)
    for variable in twin.model.static:
        assert_array_equal(twin.analysis[variable], twin.background[variable], variable)
    for variable in twin.model.water:
        assert twin.analysis[variable].min() >= 0, variable


@every_model
def test_without_usable_observations_every_value_comes_back(name):
    model = MODELS[name]
    observations = prepare(model, member_amplitudes(), least_water=-1e-7)
    observations.value += 100 * observations.error_std
    observations.to_csv("obs.csv", index=False)
    assert run(model.namelist())["observations"]["assimilated"] == 0
    assert differing(model, HERE, ANALYSIS) == []


@every_model
def test_three_ranks_give_the_bits_of_one(twins, name):
    twin = twins(name)
    prepare(twin.model, member_amplitudes())
    run(twin.model.namelist(), ranks=3)
    assert differing(twin.model, twin.folder / ANALYSIS, ANALYSIS) == []


def test_wrf_gets_a_moist_theta_in_step_with_theta_and_vapour(twins):
    fields = twins("wrf").analysis
    theta, ratio = fields["T"].astype(float) + 300, fields["QVAPOR"].astype(float)
    # Single precision resolves 3e-5 K at 300 K.
    assert_allclose(fields["THM"], theta * (1 + ratio * 461.6 / 287) - 300, rtol=0, atol=1e-4)


def test_mpas_edges_get_the_mean_increment_of_their_cells(twins):
    twin = twins("mpas")
    east, north = (twin.increment(f"uReconstruct{part}") for part in ("Zonal", "Meridional"))
    vectors = (
        east[..., None] * mpas.CELLS.east[:, None] + north[..., None] * mpas.CELLS.north[:, None]
    )
    at_edges = vectors[:, :, mpas.CELLS_ON_EDGE].mean(axis=3)
    assert_allclose(twin.increment("u"), np.vecdot(at_edges, mpas.NORMALS[:, None]), atol=1e-9)


def test_fv3_tiles_agree_on_the_edges_that_they_share(twins):
    fields = twins("fv3").analysis
    places = np.concatenate([edges.vectors.reshape(-1, 3) for edges in (fv3.U_EDGES, fv3.V_EDGES)])
    tangents = np.concatenate([fv3.U_TANGENTS.reshape(-1, 3), fv3.V_TANGENTS.reshape(-1, 3)])
    by_edge = [np.moveaxis(fields[name], (1, 4, 5), (0, 1, 2)) for name in "uv"]
    winds = np.concatenate([values.reshape(len(places) // 2, -1) for values in by_edge])
    one, other = KDTree(places).query_pairs(1e-9, output_type="ndarray").T
    assert len(one) == 12 * 12
    signs = np.sign(np.vecdot(tangents[one], tangents[other]))
    assert_allclose(winds[one], signs[:, None] * winds[other], rtol=0, atol=1e-10)


@pytest.mark.parametrize("name", ["fv3", "mom6"])
def test_only_changed_variables_lose_their_checksums(twins, name):
    """A checksum covers all tiles, so a change in one makes it stale in each."""
    twin = twins(name)

    def checksums(path):
        with netCDF4.Dataset(path) as file:
            return {v.name: v.checksum for v in file.get_variables_by_attributes(checksum=bool)}

    for member, number in enumerate(NUMBERS):
        for path in twin.model.paths(twin.folder, number):
            kept = {
                v: text
                for v, text in checksums(path).items()
                if not twin.increment(v)[member].any()
            }
            assert checksums(twin.folder / ANALYSIS / path.relative_to(twin.folder)) == kept


def test_icon_keeps_the_name_of_its_grid(twins):
    twin = twins("icon")
    with netCDF4.Dataset(twin.model.path(twin.folder / ANALYSIS, "001")) as file:
        assert file.uuidOfHGrid == icon.GRID["uuidOfHGrid"]


def test_roms_keeps_its_older_record_and_its_land(twins):
    twin = twins("roms")
    for variable in twin.model.analysed:
        increment = twin.increment(variable)
        assert not increment[:, 1].any(), variable
        assert not increment[twin.background[variable] == roms.FILL].any(), variable


@pytest.mark.parametrize(("component", "axis"), [("u", -1), ("v", -2)])
def test_roms_gets_depth_means_of_its_new_currents(twins, component, axis):
    twin = twins("roms")
    water, floor = twin.model.masks[component], twin.model.floor
    for member in range(MEMBERS):
        zeta, current, mean = (
            twin.analysis[variable][member, 0]
            for variable in ("zeta", component, f"{component}bar")
        )
        expected = roms.depth_mean(current, zeta, floor, axis)
        assert_allclose(mean[water], expected[water], rtol=0, atol=1e-6)


def test_mom6_leaves_layers_that_have_vanished_in_any_member(twins):
    twin = twins("mom6")
    vanished = twin.background["h"] <= mom6.VANISHED
    in_any = vanished.any(axis=0)
    assert (in_any & ~vanished.all(axis=0)).sum() > 20
    for variable in ("Temp", "Salt"):
        assert_array_equal(twin.increment(variable).any(axis=0), ~in_any, variable)
    between_columns = (vanished[..., 1:] & vanished[..., :-1]).any(axis=0)
    between_rows = (vanished[..., 1:, :] & vanished[..., :-1, :]).any(axis=0)
    assert not twin.increment("u")[..., 1:-1][:, between_columns].any()
    assert not twin.increment("v")[..., 1:-1, :][:, between_rows].any()


def test_mom6_gets_no_flow_through_its_coasts(twins):
    twin = twins("mom6")
    for component in "uv":
        assert not twin.analysis[component][..., ~twin.model.masks[f"_{component}"]].any()


@pytest.mark.parametrize("field", ["t", "s", "u", "v", "ssh"])
def test_nemo_gets_one_increment_now_and_before_and_none_on_land(twins, field):
    twin = twins("nemo")
    assert_allclose(twin.increment(f"{field}b"), twin.increment(f"{field}n"), rtol=0, atol=1e-12)
    water = twin.model.masks[field if field in ("u", "v") else "t"]
    land = ~water[0] if field == "ssh" else ~water
    for end in "bn":
        assert not twin.analysis[field + end][..., land].any()


def test_nemo_halos_hold_what_their_owners_hold(twins):
    twin = twins("nemo")
    for member, number in enumerate(NUMBERS):
        paths = twin.model.paths(twin.folder / ANALYSIS, number)
        for file, held in zip(map(twin.model.read_file, paths), nemo.HELD, strict=True):
            for variable in twin.model.analysed:
                assert_array_equal(file[variable], twin.analysis[variable][member, ..., *held])


def scale_weather(fields):
    gas_constant, heat_capacity = scale.gas_constant_and_heat_capacity(fields)
    density = fields["DENS"]
    pressure = 1e5 * (fields["RHOT"] * gas_constant / 1e5) ** (1 + gas_constant / heat_capacity)
    return {
        "temperature": pressure / (density * gas_constant),
        "pressure": pressure,
        "u": fields["MOMX"][:, :, :-1] / between(density, axis=2),
        "v": fields["MOMY"][:, :-1] / between(density, axis=1),
    }


def test_scale_is_rebuilt_from_an_analysis_of_temperature_pressure_and_wind(twins):
    """Without localization, whatever is analysed is one and the same mixture of the members.

    Density and momentum are not linear in those quantities, so they cannot be that mixture too.
    """
    twin = twins("scale", localized=False)

    def anomalies(fields):
        columns = []
        for quantity, values in scale_weather(fields).items():
            before = scale_weather(twin.background)[quantity]
            scaled = (values - before.mean(axis=0)) / before.std(axis=0).mean()
            columns.append(twin.model.scored(scaled).reshape(MEMBERS, -1))
        return np.hstack(columns).T

    before, after = anomalies(twin.background), anomalies(twin.analysis)
    assert np.abs(after - before).max() > 1
    assert_allclose(before @ np.linalg.lstsq(before, after)[0], after, rtol=0, atol=1e-5)
    assert not twin.analysis["MOMZ"][..., [0, -1]].any()
