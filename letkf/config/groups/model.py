"""The &model group."""

from pydantic import ConfigDict

from letkf.config.base import Group


class ModelSettings(Group):
    """The forecast model. Keys not listed here are the model's own parameters."""

    model_config = ConfigDict(extra="allow")

    name: str
    """`lorenz96`, `shallow_water`, `external`, or an import path such as `mypackage.model:Model`."""


class NatureSettings(Group):
    """Model parameters that differ in the nature run of a twin experiment."""

    model_config = ConfigDict(extra="allow")
