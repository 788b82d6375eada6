"""WMO BUFR."""

from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from tests.support.reading import convert


def test_bufr_agrees_with_eccodes_subset_by_subset(shared_data):
    path = shared_data / "observations/bufr/dwd_synop_2021051612.bufr"
    ours = convert(path, "variable=t", "types=airTemperature")
    import eccodes as codes

    wanted = []
    with path.open("rb") as stream:
        while handle := codes.codes_bufr_new_from_file(stream):
            codes.codes_set(handle, "unpack", 1)
            for subset in range(1, codes.codes_get(handle, "numberOfSubsets") + 1):
                try:
                    wanted.append(
                        [
                            codes.codes_get_array(handle, f"/subsetNumber={subset}/{key}")[0]
                            for key in ("latitude", "airTemperature")
                        ]
                    )
                except codes.KeyValueNotFoundError:
                    continue
    assert_allclose(ours[["lat", "value"]], [pair for pair in wanted if pair[1] > 0])
    assert len(ours) > 100 and "pressure" not in ours


def test_compressed_bufr_with_winds():
    import pyproj  # noqa: F401  # before ecCodes, or the process crashes at exit

    codes = pytest.importorskip("eccodes")
    handle = codes.codes_bufr_new_from_samples("BUFR4")
    for key, value in {"dataCategory": 4, "numberOfSubsets": 2, "compressedData": 1}.items():
        codes.codes_set(handle, key, value)
    codes.codes_set_array(handle, "unexpandedDescriptors", [5001, 6001, 7004, 11001, 11002])
    for key, values in {
        "latitude": [1.0, 2.0],
        "longitude": [3.0, 3.0],
        "pressure": [25000, 30000],
        "windDirection": [270, 180],
        "windSpeed": [10.0, 4.0],
    }.items():
        codes.codes_set_array(handle, key, values)
    codes.codes_set(handle, "pack", 1)
    Path("air.bin").write_bytes(b"IUAX01 EGRR\r\n" + codes.codes_get_message(handle))
    table = convert("air.bin", "variable=u,v", "types=windEastward,windNorthward", "error_std=2.5")
    assert_allclose(
        table[["value", "lat", "pressure", "error_std"]],
        [[10, 1, 25000, 2.5], [0, 1, 25000, 2.5], [0, 2, 30000, 2.5], [4, 2, 30000, 2.5]],
    )
