"""The extended Kalman filter, for small states and models with a tangent-linear version."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from letkf.config.groups.inflation import InflationFactor
from letkf.config.keys import Keys
from letkf.methods.covariance.full import FullCovariance
from letkf.solver.departures import Departures
from letkf.solver.problem import Notes


@dataclass(frozen=True)
class Update:
    """An increment (size,), and the error covariance (size, size) of the analysis."""

    increment: np.ndarray
    covariance: np.ndarray


def kalman_update(covariance: np.ndarray, h: np.ndarray, departures: Departures) -> Update:
    """With the gain K = BHᵀ(HBHᵀ + R)⁻¹, from B (size, size) and H (n, size)."""
    cross = h @ covariance
    gain = np.linalg.solve(cross @ h.T + np.diag(departures.variance), cross).T
    # Joseph's form keeps the covariance positive definite.
    rest = np.eye(len(covariance)) - gain @ h
    after = rest @ covariance @ rest.T + (gain * departures.variance) @ gain.T
    return Update(gain @ departures.departure, after)


class KalmanKeys(Keys, group="analysis"):
    model_error_std: float = Field(default=0.0, ge=0)
    """The standard deviation of the uncorrelated model error that each window adds."""


class Kalman(FullCovariance):
    """The covariance goes through each window as ρ M P Mᵀ + Q."""

    model_needs = "tangent_linear"
    keys: KalmanKeys
    inflation: InflationFactor

    def open_window(self, start: np.ndarray) -> None:
        if self.domain.layout and self.domain.layout.from_earlier_run:
            self.domain.warnings.add(
                "The files are an earlier run's analysis, and hold no covariance, so 'kalman' "
                "starts"
                " anew. To go on with it, raise cycle.cycles in that run."
            )
        assert self.model is not None
        tangent = self.model.tangent_linear
        covariance = tangent(start, 0, tangent(start, 0, self.carried["covariance"]).T)
        covariance = self.inflation.multiplicative * (covariance + covariance.T) / 2
        self.carried["covariance"] = covariance + self.keys.model_error_std**2 * np.eye(len(start))

    def increment(self, departures: Departures, h: np.ndarray, notes: Notes) -> np.ndarray:
        update = kalman_update(self.carried["covariance"], h, departures)
        self.carried["covariance"], self.error_variance = (
            update.covariance,
            np.diag(update.covariance),
        )
        return update.increment
