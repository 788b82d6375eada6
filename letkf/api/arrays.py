"""The analysis of plain arrays, for callers with their own H(x), coordinates and subdomains."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from letkf.api.in_memory import GroupValues, analyse_in_place, checked_settings, issue_warning
from letkf.api.result import Analysis
from letkf.config.settings import Settings
from letkf.context.from_settings import make_domain
from letkf.errors import InputError, did_you_mean
from letkf.grid.fields import Field, Grid, Levels, Mesh
from letkf.grid.geometry import Geometry
from letkf.observations.table import Observations
from letkf.parallel.communicator import Communicator
from letkf.parallel.slabs import make_slabs
from letkf.parallel.world import communicator

_POSITIONS = ("lon", "lat", "x", "y", "pressure", "height", "depth")
_VERTICAL = "vertical position"


def _columns(
    given: Mapping[str, ArrayLike], count: int, what: str, more: Sequence[str] = ()
) -> dict[str, Any]:
    """As x, y, pressure and height, whichever names they came under."""
    columns = {}
    for name in given:
        if name not in (*_POSITIONS, *more):
            raise InputError(
                f"`{what}` has the unknown entry"
                f" '{name}'.{did_you_mean(name, (*_POSITIONS, *more))}"
            )
        try:
            columns[name] = np.broadcast_to(np.asarray(given[name], dtype=np.float64), (count,))
        except ValueError:
            raise InputError(
                f"`{what}['{name}']` must be one number or {count}, not {np.shape(given[name])}."
            ) from None
    if missing := [
        name
        for name in (*(("lon", "lat") if "lon" in columns else ("x",)), *more)
        if name not in columns
    ]:
        raise InputError(
            f"`{what}` lacks '{missing[0]}'. Positions are lon and lat, or x and perhaps y."
        )
    if "lon" in columns:
        columns["x"], columns["y"] = columns.pop("lon"), columns.pop("lat")
    if "depth" in columns:
        columns["height"] = -columns.pop("depth")
    return {"y": np.zeros(count)} | columns


def _grid(settings: Settings, places: dict[str, Any], sphere: bool, dtype: np.dtype) -> Grid:
    if not np.isfinite([places["x"], places["y"]]).all() or (
        sphere and (abs(places["y"]) > 90.001).any()
    ):
        raise InputError(
            "`points` has positions that are missing or impossible. Give every point one."
        )
    kind: Any = next((name for name in ("pressure", "height") if name in places), None)
    mesh = Mesh(places["x"], places["y"], places["x"].shape)
    levels = Levels(field=kind and _VERTICAL)
    fields = {name: Field(name, mesh, levels, dtype) for name in settings.ensemble.variables}
    fields |= (
        {_VERTICAL: Field(_VERTICAL, mesh, levels, np.dtype("f8"), analysed=False)} if kind else {}
    )
    period = (*settings.grid.period, 0.0, 0.0)
    return Grid(Geometry(sphere, (0.0, 0.0) if sphere else (period[0], period[1])), fields, kind)


def analyze_arrays(
    background: ArrayLike,
    hx: ArrayLike,
    points: Mapping[str, ArrayLike],
    observations: Mapping[str, ArrayLike],
    *,
    source: GroupValues | None = None,
    localization: GroupValues | None = None,
    inflation: GroupValues | None = None,
    analysis: GroupValues | None = None,
    grid: GroupValues | None = None,
    cycle: GroupValues | None = None,
    previous_inflation: ArrayLike | None = None,
    comm: Any = None,
) -> Analysis[np.ndarray]:
    """Analyse `background`, (members, points) or (members, points, variables).

    `hx` (members, observations) is each member in observation space. `points` and `observations`
    map `lon` and `lat`, or `x` and `y`, and perhaps `pressure` (Pa), `height` or `depth` (m), to
    arrays; `observations` also has `value` and `error_std`. `source` has keys of &observations, and
    the other mappings are the namelist groups of their names. `previous_inflation` (points,) is
    the `diagnostics["inflation"]` of an earlier analysis.

    With an mpi4py communicator `comm`, every rank calls this with its own points and any share of
    the observations, each on one rank only, and gets the analysis and feedback of its own.
    """
    with communicator(comm) as ours:
        with ours.together():
            values, hx = (
                np.ma.filled(np.ma.asarray(a, np.result_type(np.asarray(a), "f4")), np.nan)
                for a in (background, hx)
            )
            if values.ndim not in (2, 3) or hx.ndim != 2 or len(hx) != len(values):
                raise InputError(
                    f"`background` {values.shape} must be (members, points[, variables]), and `hx`"
                    f" {hx.shape} (members, observations)."
                )
            stacked = values.reshape(*values.shape[:2], *(values.shape[2:] or (1,)))
            names = [str(k) for k in range(stacked.shape[2])]
            settings = checked_settings(
                observations=[source or {}],
                localization=localization,
                inflation=inflation,
                analysis=analysis,
                grid=grid,
                cycle=cycle,
                ensemble={"variables": names},
            )
            if "ensemble" not in settings.method().honours:
                raise InputError(
                    "analyze_arrays knows no grid, so it takes the ensemble methods only. Use"
                    " analyze."
                )
            if ("lon" in points) != ("lon" in observations):
                raise InputError(
                    "`points` and `observations` must both have lon and lat, or both x."
                )
            places = _columns(points, values.shape[1], "points")
            table = Observations.of(
                hx.shape[1],
                variable="hx",
                hx=hx.T,
                **_columns(observations, hx.shape[1], "observations", ("value", "error_std")),
            )
            table.error_std *= settings.observations[0].error_scale
            own = _grid(settings, places, "lon" in points, values.dtype)
        if len(set(ours.allgather((len(values), len(names), own.geometry, own.vertical)))) > 1:
            raise InputError(
                "Every rank must give the same members, variables and kinds of coordinate."
            )
        slabs = make_slabs(Communicator(), own)  # each rank keeps its own points
        domain = make_domain(settings, ours, own, len(values), issue_warning, slabs=slabs)
        slab, state = domain.slab(names[0]), domain.empty_state()
        for name, array in state.items():
            array[:, 0] = (
                places[str(own.vertical)] if name == _VERTICAL else stacked[:, :, int(name)]
            )[..., slab.columns]
        rho = (
            None
            if previous_inflation is None
            else {names[0]: np.asarray(previous_inflation)[None, slab.columns]}
        )
        diagnostics, feedback, summary = analyse_in_place(settings, domain, state, [table], rho)
    result = np.stack([state[name][:, 0, slab.place] for name in names], axis=-1).reshape(
        values.shape
    )
    fields = {key: found[names[0]][0, slab.place] for key, found in diagnostics.items()}
    return Analysis(np.where(np.isnan(result), values, result), fields, feedback, summary)
