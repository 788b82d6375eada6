"""The smoother's mean and spread, as CF NetCDF."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from letkf.analysis.cycle import FinishedCycle
from letkf.config.groups.cycle import CycleSettings
from letkf.config.groups.later import SmootherKeys
from letkf.context.domain import Domain
from letkf.forecast.field_files import FieldFiles, OutputField
from letkf.parallel.first_rank import on_first_rank
from letkf.parallel.slabs import State
from letkf.products.product import Output, Product
from letkf.solver.moments import member_moments


def smoothed_fields(domain: Domain, state: State) -> Iterator[OutputField]:
    """The mean and the spread of each analysed field."""
    assert domain.layout is not None
    for name in domain.layout.shapes:
        field, moments = domain.grid.fields[name], member_moments(state[name][: domain.members])
        units = {"units": field.units}
        yield OutputField(name, name, moments.mean.astype(field.dtype), units)
        spread = np.sqrt(moments.variance).astype(field.dtype)
        yield OutputField(f"{name}_spread", name, spread, units)


class SmoothedFields(Product):
    """`smoothed.nc` has had the whole lag. A job's end adds the states that have had less."""

    files = ("smoothed.nc", "smoothed-lag*.nc")
    keys: SmootherKeys
    timing: CycleSettings

    def wanted(self) -> bool:
        return bool(self.keys.smoother_lag)

    def start(self) -> None:
        self._unfinished: dict[int, State] = {}
        if self.keys.smoother_lag >= self.timing.cycles:
            self.domain.warnings.add(
                "analysis.smoother_lag is not below cycle.cycles, so no analysis gets all of it."
            )

    def write(self, cycle: FinishedCycle, output: Output) -> None:
        self._unfinished, self._time_s = dict(cycle.findings["smoothed"]), cycle.comparison.time_s
        lag = self.keys.smoother_lag
        if state := self._unfinished.pop(lag, None):
            self._write(output, "smoothed.nc", lag, state)

    def finish(self, output: Output) -> None:
        for lag, state in self._unfinished.items():
            self._write(output, f"smoothed-lag{lag:02d}.nc", lag, state)

    def _write(self, output: Output, name: str, lag: int, state: State) -> None:
        comm, time_s = self.domain.comm, self._time_s - lag * self.timing.window
        title = f"Mean and spread, smoothed with a lag of {lag}"
        with on_first_rank(comm, output.writing(name)) as draft:
            FieldFiles(self.domain, time_s, output.folder.delay_s).write(
                comm.broadcast(draft.value), title, partial(smoothed_fields, self.domain, state)
            )
