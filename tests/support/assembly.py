"""Reading and editing several files as one state."""

import shutil
from pathlib import Path

import pytest

from letkf.errors import InputError
from letkf.io.ensembles.assembly.state import assembled
from letkf.io.netcdf import edit_netcdf, open_netcdf


def reading(pattern="*.nc*"):
    return assembled(list(Path().glob(pattern)), open_netcdf)


def editing(pattern="*.nc*"):
    return assembled(list(Path().glob(pattern)), edit_netcdf)


def refusal(pattern="*.nc*"):
    with pytest.raises(InputError) as caught, reading(pattern):
        pass
    return str(caught.value)


def copy_here(paths):
    for path in paths:
        shutil.copyfile(path, path.name)
