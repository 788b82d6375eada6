"""Objects named by import path, and packages that only some runs need."""

import importlib
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from letkf.errors import InputError, did_you_mean

# By file. A sweep may run copies of one module, in folders that it removes as it goes.
_SOURCES: dict[str | None, bytes] = {}


def load_object(path: str, folder: Path, key: str) -> Any:
    """The object at `module:name`. The module may also lie in `folder`."""
    module_name, _, name = path.partition(":")
    sys.path.append(str(folder))
    try:
        module = importlib.import_module(module_name)
    except (ImportError, ValueError, TypeError) as error:
        raise InputError(
            f"{key} = '{path}' cannot be imported: {error}. Install what is missing, or put the "
            "module beside the namelist or on PYTHONPATH."
        ) from None
    finally:
        sys.path.remove(str(folder))
    if not module_name.startswith("letkf."):
        _refuse_namesake(module_name.partition(".")[0], folder, f"{key} = '{path}'")
    if not hasattr(module, name):
        hint = did_you_mean(name, dir(module)) or " Write the path as 'package.module:name'."
        raise InputError(f"{key} = '{path}': {module_name} has no '{name}'.{hint}")
    return getattr(module, name)


def _refuse_namesake(top: str, folder: Path, label: str) -> None:
    """Python takes a module that is loaded or installed before the one beside the namelist."""
    beside, loaded = folder / f"{top}.py", getattr(sys.modules[top], "__file__", None)
    if not beside.is_file():
        return
    if loaded and Path(loaded).is_file():
        _SOURCES[loaded] = Path(loaded).read_bytes()
    if _SOURCES.get(loaded) != beside.read_bytes():
        raise InputError(
            f"{label}: Python has another module called {top} ({loaded or 'built in'}), which it"
            f" takes before {beside}. Rename one of them."
        )


def import_eccodes(path: Path, extra: str) -> ModuleType:
    """ecCodes, to read the file at `path`."""
    # Loaded after ecCodes, PROJ binds to that wheel's libraries and crashes at exit.
    import pyproj  # noqa: F401

    try:
        return importlib.import_module("eccodes")
    except (ImportError, RuntimeError):
        raise InputError(
            f"{path}: reading {extra.upper()} needs ecCodes. Install it with: "
            f'pip install "letkf[{extra}]"'
        ) from None


def import_zarr(path: Path) -> ModuleType:
    """The Zarr library, to read the store at `path`."""
    try:
        zarr = importlib.import_module("zarr")
    except ImportError:
        raise InputError(
            f'{path}: reading Zarr needs its library. Install it with: pip install "letkf[zarr]"'
        ) from None
    if int(zarr.__version__.partition(".")[0]) < 3:
        raise InputError(
            f"{path}: reading Zarr needs release 3 of its library, and this is {zarr.__version__}."
            ' Update it with: pip install "zarr>=3"'
        )
    return zarr
