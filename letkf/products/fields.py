"""The mean, spread, increment and diagnostics of an analysis, as CF NetCDF."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from letkf.analysis.cycle import FinishedCycle
from letkf.context.domain import Domain
from letkf.io.fields import FieldWriter, field_file
from letkf.products.product import Output, Product
from letkf.solver.blocks import ERROR_VARIANCE

_TITLES = {
    "mean": "Mean of the analysis ensemble",
    "spread": "Standard deviation of the analysis ensemble",
    "increment": "Analysis mean minus background mean",
    "diagnostics": "Diagnostics of the analysis",
    "inflation": "Inflation of the covariance for the next analysis",
}


@dataclass(frozen=True)
class OutputField:
    """This rank's part (levels, columns) of a variable in one of the files."""

    file: str
    name: str
    like: str  # the analysed field on whose points it lies
    values: np.ndarray
    attrs: dict[str, str]


def output_fields(domain: Domain, cycle: FinishedCycle, name: str) -> Iterator[OutputField]:
    """All that is written of one analysed field, NaN where that is masked."""
    assert domain.layout is not None
    field, analysis, diagnostics = (
        domain.grid.fields[name],
        cycle.analysis[name],
        cycle.diagnostics[name],
    )
    given = domain.layout.described[name].attrs
    names = {key: str(given.get(key, "")) for key in ("standard_name", "long_name")}
    units, masked = {"units": field.units}, 0 * analysis.mean
    yield OutputField("mean", name, name, analysis.mean.astype(field.dtype), names | units)
    spread = np.sqrt(diagnostics.get(ERROR_VARIANCE, analysis.variance) + masked).astype(
        field.dtype
    )
    yield OutputField("spread", name, name, spread, units)
    increment = (analysis.mean - cycle.background[name].mean).astype(field.dtype)
    yield OutputField("increment", name, name, increment, units)
    for which, values in diagnostics.items():
        if which.file == "diagnostics":
            values = (values + masked).astype(
                field.dtype if which == ERROR_VARIANCE else np.float32
            )
            yield OutputField(
                which.file, f"{name}_{which.name}", name, values, {"long_name": which.meaning}
            )
        elif which.file:
            yield OutputField(which.file, name, name, values + masked, {"units": "1"})


class Fields(Product):
    """Rank 0 takes in one variable at a time."""

    files = tuple(f"{name}.nc" for name in _TITLES)

    def write(self, cycle: FinishedCycle, output: Output) -> None:
        domain, layout = self.domain, self.domain.layout
        assert layout is not None
        writers: dict[str, FieldWriter] = {}
        with ExitStack() as held:
            for part in (
                part for name in layout.shapes for part in output_fields(domain, cycle, name)
            ):
                whole = domain.gather(part.like, part.values)
                if whole is None:
                    continue
                if part.file not in writers:
                    path = held.enter_context(output.writing(f"{part.file}.nc"))
                    writers[part.file] = held.enter_context(
                        field_file(
                            path,
                            layout,
                            _TITLES[part.file],
                            cycle.comparison.time_s,
                            domain.calendar,
                        )
                    )
                writers[part.file].write(part.name, part.like, whole, part.attrs)
