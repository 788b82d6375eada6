"""What a run takes from a file whose reader says what its kinds are."""

import gzip
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import letkf
from letkf.__main__ import main
from tests.support import column
from tests.support.column import NAMELIST
from tests.support.formats import dart, ioda
from tests.support.reading import convert
from tests.support.runs import feedback, results, run

SONDE = {"pressure": 70000.0, "station": "A"}


def row(kind, standard_name, value, **more):
    return {"variable": kind, "standard_name": standard_name, "value": value} | SONDE | more


T = row("TT", "air_temperature", 277.0)
U, V = row("UU", "eastward_wind", 13.0), row("VV", "northward_wind", 4.0)
SPEED = row("FF", "wind_speed", 13.6)


def fates(*rows, keys=(), **options):
    column.write()
    column.observe(*rows)
    run(NAMELIST, *keys, **options)
    return list(feedback().fate)


def test_kinds_are_taken_as_their_quantities():
    assert fates(T, U, row("H", "sea_surface_wave_significant_height", 1)) == [
        *("assimilated", "assimilated", "unknown_variable")
    ]
    found = feedback()
    assert list(found.type[:2]) == ["TT", "UU"]
    assert list(found.variable[:2]) == ["air_temperature", "eastward_wind"]
    assert_allclose(found.background_departure[:2], [277 - 277.5, 13 - 277.5 / 25 - 2])


@pytest.mark.parametrize(
    "keys",
    [
        ["observations.variable=air_temperature"],
        ["observations.variable=air_temperature", "observations.types=TT"],
        ["observations.variable=ta", "observations.types=air_temperature"],
    ],
)
def test_a_standard_name_chooses(keys):
    assert fates(T | {"units": "K"}, U, keys=keys) == ["assimilated", "not_selected"]
    assert_allclose(feedback().background_departure[0], -0.5)


def test_a_kind_is_no_variable_of_its_name_that_is_another_quantity():
    fates(row("ua", "air_temperature", 277.0))
    assert feedback().variable[0] == "air_temperature"


def test_a_quantity_that_the_model_lacks_is_left_out_unless_it_is_all():
    humid = row("TD", "dew_point_temperature", 270.0)
    column.write()
    column.observe(T, humid)
    assert "dew_point_temperature cannot be derived" in " ".join(run(NAMELIST)["warnings"])
    column.observe(humid)
    with pytest.raises(letkf.InputError, match="dew_point_temperature cannot be derived"):
        run(NAMELIST)


@pytest.mark.parametrize("ranks", [1, 3])
def test_what_a_report_says_twice_is_assimilated_once(ranks):
    column.write()
    alone, height = (
        SPEED | {"station": "B"},
        row("ZZ", "geopotential_height", 5650.0, pressure=50000.0),
    )
    column.observe(SPEED, T, alone, U, height, V)
    assert main(["convert", "obs.csv", "obs.nc"]) == 0
    run(NAMELIST, "observations.files=obs.nc", ranks=ranks)
    redundant = feedback().fate == "redundant"
    assert list(redundant) == [True, False, False, False, True, False]
    assert (feedback().fate[~redundant] == "assimilated").all()


def test_a_kind_called_like_the_models_variable_is_a_way_too():
    assert fates(U | {"variable": "ua"}, V | {"variable": "va"}, SPEED)[2] == "redundant"
    assert list(feedback().variable[:2]) == ["ua", "va"]


def test_a_level_that_two_kinds_give_counts_once():
    significant = T | {"variable": "TT_significant"}
    found = fates(significant, T, significant | {"pressure": 60000.0})
    assert found == ["redundant", "assimilated", "assimilated"]


def test_a_second_way_is_used_where_the_first_is_bad_or_both_are_asked_for():
    bad = {"qc_verdict": "bad"}
    assert fates(U | bad, V | bad, SPEED) == ["incoming_qc", "incoming_qc", "assimilated"]
    both = ["observations.variable=eastward_wind,wind_speed"]
    assert fates(U, SPEED, keys=both) == ["assimilated"] * 2


def test_accumulations_wait_to_be_asked_for_and_periods_are_not_mixed():
    def rainy(data):
        rain = data.tas * 0 + data.tas / 100
        return data.assign(
            pr=rain.assign_attrs(standard_name="precipitation_amount", units="kg m-2")
        )

    column.write(rainy)
    at_ground = {"pressure": None}
    column.observe(
        row("R6", "precipitation_amount", 3.0, period=21600, **at_ground),
        row("R12", "precipitation_amount", 3.0, period=43200, **at_ground),
        T,
    )
    run(NAMELIST)
    assert list(feedback().fate) == ["unknown_variable", "unknown_variable", "assimilated"]
    with pytest.raises(letkf.InputError, match=r"R6 \(6 h\), R12 \(12 h\)"):
        run(NAMELIST, "observations.variable=precipitation_amount")
    run(NAMELIST, "observations.variable=precipitation_amount", "observations.types=R6")
    assert list(feedback().fate) == ["assimilated", "not_selected", "not_selected"]


@pytest.mark.parametrize("keys", [[], ["observations.superob_distance=500"]])
def test_rows_for_evaluation_change_nothing(keys):
    passive = T | {"value": 283.0, "qc_verdict": "evaluate_only"}
    column.write()
    column.observe(T)
    without = run(NAMELIST, *keys)
    fields = results(without)[1]
    column.observe(T, passive)
    summary = run(NAMELIST, *keys)
    assert list(feedback().fate) == ["assimilated", "monitored"]
    assert_allclose(feedback().background_departure[1], 5.5)
    assert results(summary)[1] == fields
    scored, alone = (s["sources"]["obs.csv"]["air_temperature"] for s in (summary, without))
    assert scored["consistency_ratio"] == alone["consistency_ratio"]
    assert fates(passive, keys=["observations.evaluate_only=assimilate"]) == ["assimilated"]


@pytest.mark.parametrize("name", ["again.csv", "again.nc"])
def test_a_converted_file_keeps_its_flags(name):
    column.write()
    column.observe(T | {"qc": 0}, U | {"qc": 9}, V | {"qc": 0, "qc_verdict": "bad"})
    assert main(["convert", "obs.csv", name, "--set", "qc_limit=3"]) == 0
    run(NAMELIST, f"observations.files={name}")
    assert list(feedback().fate) == ["assimilated", "incoming_qc", "incoming_qc"]
    run(NAMELIST, f"observations.files={name}", "observations.qc_limit=9")
    assert list(feedback().fate) == ["assimilated", "assimilated", "incoming_qc"]


@pytest.mark.parametrize("name", ["again.csv", "again.nc"])
def test_a_converted_file_is_chosen_from_as_its_original_is(name):
    """These types are called by their standard names, as a plain table's may be."""
    column.write()
    places = {"longitude": [2.0], "latitude": [42.0], "air_pressure": [70000.0]}
    kinds = ("eastward_wind", "northward_wind", "wind_speed")
    ioda.write(
        "obs.nc",
        {f"MetaData/{key}": value for key, value in places.items()}
        | {f"ObsValue/{kind}": [value] for kind, value in zip(kinds, (13, 4, 13.6), strict=True)},
    )
    column.observe(*({"variable": kind, "value": 9.0} | SONDE for kind in kinds))
    for original, last in (("obs.nc", "redundant"), ("obs.csv", "assimilated")):
        assert main(["convert", original, name]) == 0
        for file in (original, name):
            run(NAMELIST, f"observations.files={file}", "observations.error_std=3")
            assert list(feedback().fate) == ["assimilated", "assimilated", last]


def test_a_converted_type_that_only_means_its_quantity_is_no_variable_of_its_name():
    column.write()
    column.observe(T | {"variable": "ta", "pressure": None, "pairing": "quantity"})
    assert main(["convert", "obs.csv", "obs.nc"]) == 0
    run(NAMELIST, "observations.files=obs.nc")
    assert_allclose(feedback().background_departure, 277 - 278.5)


def test_names_given_in_converting_are_taken_as_they_are():
    column.write()
    column.observe(
        row("T_dry", "air_temperature", 277.0, units="K"),
        row("T_moist", "virtual_temperature", 277.0, units="K"),
        row("T_own", "", 277.0),
        row("UU", "x_wind", 13.0),
    )
    assert main(["convert", "obs.csv", "o.csv", "--set", "variable=ta,ua", "types=T_*,UU"]) == 0
    run(NAMELIST, "observations.files=o.csv")
    assert list(feedback().variable) == ["ta", "ta", "ta", "ua"]
    assert_allclose(feedback().background_departure[:3], -0.5)


def test_a_label_in_place_of_a_standard_name_is_passed_over():
    assert fates(row("ta", "Temperature", 4.0)) == ["assimilated"]


def test_a_row_aloft_without_its_level_is_no_report_from_the_surface():
    column.write()
    column.observe(T | {"pressure": None}, T | {"pressure": None, "level_status": "unknown"})
    assert main(["convert", "obs.csv", "obs.nc"]) == 0
    run(NAMELIST, "observations.files=obs.nc")
    assert list(feedback().fate) == ["assimilated", "no_vertical_position"]


def test_a_surface_report_with_a_pressure_is_compared_with_the_screen():
    at_surface = T | {"pressure": 97000.0, "level_status": "surface", "units": "K"}
    fates(at_surface)
    assert_allclose(feedback().background_departure, 277 - 278.5)
    fates(at_surface, keys=["observations.variable=ta", "observations.types=TT"])
    assert_allclose(feedback().background_departure, 277 - 277.5)


def test_a_sonde_is_not_compared_with_a_flat_variable_of_its_quantitys_name():
    column.write(lambda data: data[["tas"]].rename(tas="air_temperature"))
    column.observe(T, T | {"pressure": None, "elevation": 300.0})
    assert "not corrected for the stations' heights" in " ".join(run(NAMELIST)["warnings"])
    assert list(feedback().fate) == ["outside_levels", "assimilated"]


def test_the_columns_may_be_headed_in_words():
    row = {"variable": "TT", "Standard Name": "air_temperature", "value": 277.0} | SONDE
    assert fates(row, row | {"QC verdict": "bad"}) == ["assimilated", "incoming_qc"]


def test_a_member_is_not_taken_for_gridded_observations():
    column.write()
    with pytest.raises(letkf.InputError, match=r"air0\.nc is one of the members"):
        run(NAMELIST, "observations.files=*.nc", "observations.error_std=1")


def test_convert_names_the_quantities_that_it_knows():
    column.observe({"variable": "air_temperature"}, {"variable": "t2", "units": "K"})
    table = convert("obs.csv").fillna("")
    assert list(table.standard_name) == ["air_temperature", ""]
    assert list(table.units) == ["", "K"]


def test_convert_does_not_join_kinds_of_different_units(capsys):
    column.observe({"variable": "ta", "units": "degC"}, {"variable": "tb", "units": "K"})
    assert main(["convert", "obs.csv", "o.csv", "--set", "variable=t", "types=t*"]) == 2
    assert "ta and tb differ in their units" in capsys.readouterr().err


def test_a_table_may_name_its_rows_by_standard_names_alone():
    column.write()
    pd.DataFrame([T | {"lon": 2, "lat": 42, "error_std": 1}]).drop(columns="variable").to_csv(
        "obs.csv"
    )
    run(NAMELIST)
    assert_allclose(feedback().background_departure, [-0.5])


def test_a_default_error_is_named_and_gives_way_to_the_key(capsys):
    column.write()
    sonde = T | {"platform": "sonde", "error_std": None, "units": "degC", "value": 4.0}
    column.observe(sonde, sonde | {"error_std": 0.25}, sonde | {"platform": "kite"})
    run(NAMELIST)
    default = feedback().error_std[0]
    assert 0.5 < default < 1.5
    assert list(feedback().fate) == ["assimilated", "assimilated", "bad_error"]
    assert feedback().error_std[1] == 0.25
    assert main(["check", "run.nml"]) == 0
    assert "default of air_temperature for the platform 'sonde'" in " ".join(
        capsys.readouterr().out.split()
    )
    run(NAMELIST, "observations.error_scale=2")
    assert feedback().error_std[0] == 2 * default
    run(NAMELIST, "observations.error_std=3")
    assert list(feedback().error_std) == [3, 0.25, 3]


def test_a_compressed_file_is_read_and_named_when_it_is_cut_short():
    column.write()
    column.observe(T, U)
    assert main(["convert", "obs.csv", "obs.nc"]) == 0
    packed = gzip.compress(Path("obs.nc").read_bytes())
    Path("obs.nc.gz").write_bytes(packed)
    run(NAMELIST, "observations.files=obs.nc.gz", ranks=3)
    assert list(feedback().fate) == ["assimilated"] * 2
    Path("obs.nc.gz").write_bytes(packed[:-40])
    with pytest.raises(letkf.InputError, match=r"obs\.nc\.gz.*cut short"):
        run(NAMELIST, "observations.files=obs.nc.gz")


def test_a_type_with_its_own_hx_may_be_paired_with_a_variable_of_unlike_units():
    column.write()
    members = {f"hx_{k}": 300.0 + k for k in range(1, 5)}
    bent = row("N", "refractivity", 303.0, units="1")
    keys = ["observations.variable=ta", "observations.types=N"]
    assert fates(bent | members, keys=keys) == ["assimilated"]
    assert_allclose(feedback().background_departure, 0.5)
    with pytest.raises(letkf.InputError, match="cannot be converted"):
        fates(bent | members, bent, keys=keys)


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_station_pressure_that_cannot_be_corrected_is_not_used_unasked(ranks):
    column.write()
    on_a_hill = {"pressure": None, "elevation": 220.0, "error_std": 100}
    column.observe(row("PP", "surface_air_pressure", 97760.0, **on_a_hill), T)
    oi = ["analysis.method=oi", "analysis.correlation_length=100", "analysis.background_std=1"]
    oi += ["ensemble.variables=ta,ps"]
    assert "not used unasked" in " ".join(run(NAMELIST, *oi, ranks=ranks)["warnings"])
    assert list(feedback().fate) == ["unknown_variable", "assimilated"]
    run(NAMELIST, *oi, "observations.variable=surface_air_pressure", ranks=ranks)
    assert list(feedback().fate) == ["assimilated", "not_selected"]


def test_an_excess_phase_is_not_compared_with_the_refractivity():
    def humid(data):
        return data.assign(
            hus=(data.va * 1e-4).assign_attrs(standard_name="specific_humidity", units="kg kg-1")
        )

    column.write(humid)
    place, ray = (0.035, 0.733, 3000.0, 3), (0.0,) * 6
    dart.write(
        "obs_seq",
        [
            dart.Obs("GPSRO_REFRACTIVITY", (200.0, 0.0), place, ((1,), (*ray, form)))
            for form in ("GPSREF", "GPSEXC")
        ],
    )
    keys = ("files=obs_seq", "variable=refractivity", "types=GPSRO_REFRACTIVITY")
    run(NAMELIST, *(f"observations.{key}" for key in keys))
    assert list(feedback().fate) == ["assimilated", "not_selected"]
