"""The four kinds of part that plug in, and how a name in a namelist leads to a class."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from letkf.config.parts import Part, is_ours
from letkf.config.slips import flaw_of
from letkf.errors import InputError, did_you_mean
from letkf.plugins import load_object


@dataclass(frozen=True)
class Door:
    """`keys` are those that name its parts. `built_in` stands for letkf's own entry points."""

    name: str
    keys: tuple[str, ...]
    built_in: Mapping[str, str]

    def find(self, name: str, folder: Path, key: str) -> type[Part]:
        """The class for a built-in name, `module:Class`, or the name of an entry point."""
        path = name if ":" in name else self.built_in.get(name) or self._installed(name, key)
        kind = load_object(path, folder, key)
        if not (inspect.isclass(kind) and issubclass(kind, Part) and kind.door == self.name):
            raise InputError(
                f"{key} = '{name}' is not a {self.name}. Derive its class from"
                f" letkf.{self.name.title()}."
            )
        if not is_ours(kind) and (flaw := flaw_of(kind)):
            raise InputError(f"{key} = '{name}' {flaw}")
        return kind

    def _installed(self, name: str, key: str) -> str:
        from importlib.metadata import entry_points  # slow, so our own names do not wait for it

        points = entry_points(group=f"letkf.{self.name}s")
        paths = {f"{p.module}:{p.attr}" for p in points if p.name.lower() == name}
        if len(paths) > 1:
            raise InputError(
                f"{key} = '{name}' is {' and also '.join(sorted(paths))}. Name one so."
            )
        if not paths:
            known = [*self.built_in, *sorted(points.names)]
            raise InputError(
                f"{key} = '{name}' is wrong: it should be one of {', '.join(known)}, or"
                f" 'module:Class'.{did_you_mean(name, known)}"
            )
        return paths.pop()

    def own_parts(self) -> dict[str, type[Part]]:
        """letkf's own classes, by name."""
        return {name: self.find(name, Path(), self.keys[0]) for name in self.built_in}


METHOD = Door(
    "method",
    ("analysis.method",),
    {
        "letkf": "letkf.methods.letkf:Letkf",
        "etkf": "letkf.methods.etkf:Etkf",
        "enkf": "letkf.methods.enkf:Enkf",
        "ensrf": "letkf.methods.ensrf:Ensrf",
        "enoi": "letkf.methods.enoi:Enoi",
        "kalman": "letkf.methods.kalman:Kalman",
        "oi": "letkf.methods.oi:OptimalInterpolation",
        "3dvar": "letkf.methods.var3d:Var3d",
        "4dvar": "letkf.methods.var4d:Var4d",
        "scm": "letkf.methods.scm:SuccessiveCorrections",
    },
)
COMPONENT = Door(
    "component",
    ("analysis.components",),
    {
        # They are called in this order. Checkpoints store what they carry under these names.
        "observation_bias": "letkf.components.bias:BiasCorrection",
        "inflation": "letkf.components.multiplicative:MultiplicativeInflation",
        "library_covariance": "letkf.components.hybrid:Hybrid",
        "model_space_localization": "letkf.components.modulation:Modulation",
        "huber_norm": "letkf.components.huber:HuberNorm",
        "automatic_inflation": "letkf.components.automatic:AutomaticInflation",
        "lag_smoother": "letkf.components.smoother:Smoother",
        "observation_impact": "letkf.components.impact:ObservationImpact",
        "relaxation": "letkf.components.relaxation:RelaxationToBackground",
        "additive": "letkf.components.additive:AdditiveInflation",
        "parameters": "letkf.components.parameters:ParameterEstimation",
        "recentring": "letkf.components.recentring:Recentring",
        "model_bounds": "letkf.components.model_bounds:ModelBounds",
        "bounds": "letkf.components.bounds:Bounds",
        "sums": "letkf.components.bounded_sums:BoundedSums",
        "partial_layers": "letkf.components.partial_layers:PartialLayers",
    },
)
PRODUCT = Door(
    "product",
    ("cycle.products",),
    {
        "fields": "letkf.products.fields:Fields",
        "feedback": "letkf.products.feedback:Feedback",
        "learned_inflation": "letkf.products.inflation:LearnedInflation",
        "bias_coefficients": "letkf.products.bias:BiasCoefficients",
        "smoothed_fields": "letkf.products.smoothed:SmoothedFields",
        "impact_table": "letkf.products.impact:ImpactTable",
        "feedback_series": "letkf.products.series:FeedbackSeries",
        "field_series": "letkf.products.series:FieldSeries",
        "log": "letkf.products.method_log:MethodLog",
        "report": "letkf.products.report:Report",
        "scores": "letkf.products.scores:Scores",
    },
)
READER = Door(
    "reader",
    ("ensemble.readers", "observations.readers"),
    {
        # They are asked in this order.
        "described": "letkf.io.observations.described.reader:DescribedReader",
        "native": "letkf.io.observations.native:NativeReader",
        "ioda": "letkf.io.observations.ioda:IodaReader",
        "cfradial": "letkf.io.observations.cfradial.reader:CfradialReader",
        "cf": "letkf.io.observations.cf.reader:CfReader",
        "unsupported": "letkf.io.observations.detection:UnsupportedReader",
        "odb": "letkf.io.observations.odb.reader:OdbReader",
        "prepbufr": "letkf.io.observations.prepbufr.reader:PrepbufrReader",
        "dart": "letkf.io.observations.dart:DartReader",
        "miyoshi": "letkf.io.observations.miyoshi:MiyoshiReader",
        "bufr": "letkf.io.observations.bufr:BufrReader",
        "ndbc": "letkf.io.observations.ndbc:NdbcReader",
        "table": "letkf.io.observations.tables:TableReader",
        "zarr": "letkf.io.ensembles.formats:ZarrReader",
        "grib": "letkf.io.ensembles.formats:GribReader",
        "fms_clock": "letkf.io.ensembles.formats:FmsClockReader",
        "netcdf": "letkf.io.ensembles.formats:NetcdfReader",
    },
)
DOORS = (METHOD, COMPONENT, PRODUCT, READER)


def part_name(text: object) -> str:
    """As it is looked up: only an import path has case."""
    return str(text) if ":" in str(text) else str(text).lower()
