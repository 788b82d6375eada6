"""Tables as people save them."""

from pathlib import Path

import numpy as np
import pytest

from letkf import InputError
from letkf.config.loading import settings_from
from letkf.io.observations.detection import read_file
from letkf.io.observations.keys import source_readers

CLEAN = """station,time,lon,lat,pressure,variable,value,error_std
Zürich,2010-01-13T12:00,8.55,47.37,85000,t,271.25,1.5
007,2010-01-02T06:30,-3.5,-0.25,,t,,0.75
"""


def read(content, **keys):
    Path("obs.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    table = read_file(
        Path("obs.csv"), source_readers(settings_from({"observations": keys}), 0), sphere=True
    ).table
    return {name: np.asarray(column).astype("S").tolist() for name, column in vars(table).items()}


def dates(first, second):
    return CLEAN.replace("2010-01-13T12:00", first).replace("2010-01-02T06:30", second)


FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").replace("85000", "85.000"),
    "thousands": CLEAN.replace("85000", '"85,000"'),
    "whitespace": CLEAN.replace(",,", ",NA,").replace(",", "   "),
    "names": CLEAN.replace(
        CLEAN.split()[0], "Station ID,Date Time,Longitude,LAT,Pressure (hPa),Var,Obs,Error Std"
    ).replace("85000", "850"),
    "variance": CLEAN.replace("error_std", "error_variance")
    .replace("1.5", "2.25")
    .replace("0.75", "0.5625"),
    "title and empty rows": "Gauges by lon and lat, January\n\n"
    + CLEAN.replace("\n", "\n,,,,,,,\n\n"),
    "comments": "# lon, lat in degrees\n# " + CLEAN + "# end\n",
    "row of units": CLEAN.replace("\nZ", "\n,UTC,degrees_east,degrees_north,hPa,,,\nZ").replace(
        "85000", "850"
    ),
    "stray byte": b"\xe9t\xe9\n" + CLEAN.encode(),
    "padding": CLEAN.replace(",", " , ").replace("\n", ",\n"),
    "missing": CLEAN.replace(",,t,,", ",-9999,t,NaN,"),
    "numbers": CLEAN.replace("271.25", "2.7125D+02").replace("-3.5", "\u22123.5"),
    "joined files": CLEAN.replace("\n007", "\n" + CLEAN.split()[0] + "\n007"),
    "day first": dates("13/01/2010 12:00", "02/01/2010 06:30"),
    "month first": dates("1/13/2010 12:00 PM", "1/2/2010 6:30 AM"),
    "zones": dates("2010-01-13 13:00+01:00", "2 Jan 2010 06:30 UTC"),
    "compact": dates("2010011312", "20100102_063000"),
    "unix": dates("1263384000", "1262413800"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_in_another_form_reads_the_same(form):
    assert read(FORMS[form]) == read(CLEAN)


def test_the_clean_table_itself():
    table = read(CLEAN)
    assert (table["value"], table["error_std"], table["time"][0]) == (
        [b"271.25", b"nan"],
        [b"1.5", b"0.75"],
        b"1263384000.0",
    )
    assert table["station"] == ["Zürich".encode(), b"007"]


@pytest.mark.parametrize(
    ("content", "message", "remedy"),
    [
        (
            dates("01/02/2010 12:00", "02/01/2010 06:30"),
            "line 2, column time: .* day or the month first",
            {"time_format": "%d/%m/%Y %H:%M"},
        ),
        (
            "x;value\n1;1,234\n",
            "line 2: '1,234' may have a decimal or a thousands comma",
            {"decimal": ","},
        ),
        (
            CLEAN.replace("Zürich", "Москва").encode("cp1251"),
            "line 2: not Unicode",
            {"encoding": "cp1251"},
        ),
        (CLEAN + "Total,,5,47,,,271,2\n", "line 4: the row 'Total' looks like a summary", None),
        ("1 2 3\n", "found no header", {"columns": ["lon", "lat", "value"]}),
        (CLEAN.replace("271.25", "271,25"), "line 2: 9 cells under 8", None),
        (
            CLEAN.replace("0.75", "0.75 K"),
            "line 3, column error_std: '0.75 K' is not a number",
            None,
        ),
        (CLEAN.replace("pressure", "value"), "two columns are called 'value'", None),
        (CLEAN.replace("value", "valeu"), "no column 'value'. Did you mean 'valeu'", None),
        (dates("40191.5", "40180.25"), "is not a time", None),
        ("x,value,hx_1,hx_3\n1,2,3,4\n", "hx_1 to hx_2", None),
    ],
)
def test_a_doubtful_table_names_its_cause(content, message, remedy):
    with pytest.raises(InputError, match=message):
        read(content)
    assert remedy is None or read(content, **remedy)["value"]
