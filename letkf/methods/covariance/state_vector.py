"""A small state as one vector on every rank, with its H and its modelled covariance as matrices."""

from collections.abc import Mapping

import numpy as np

from letkf.context.domain import Domain
from letkf.departures.comparison import Comparison
from letkf.grid.geometry import EARTH_RADIUS_KM
from letkf.methods.covariance.keys import CovarianceKeys
from letkf.parallel.slabs import State


class StateVector:
    """The analysed fields one after another, each as (levels, columns) in the mesh's order.

    `parts` says where each field is in the vector.
    """

    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        sizes = {field.name: field.levels.count * field.mesh.size for field in domain.grid.analysed}
        ends = np.cumsum(list(sizes.values()))
        self.size = int(ends[-1])
        self.parts = {
            name: slice(end - size, end)
            for (name, size), end in zip(sizes.items(), ends, strict=True)
        }
        self._jacobian = np.empty(0)
        self._jacobian_of: np.ndarray | None = None

    def gather(self, fields: Mapping[str, np.ndarray]) -> np.ndarray:
        """From slabs (..., levels, columns) to vectors (..., size)."""
        wholes = [self._domain.slab(name).everywhere(fields[name]) for name in self.parts]
        return np.concatenate(
            [w.reshape(*w.shape[:-2], -1) for w in wholes], axis=-1, dtype=np.float64
        )

    def own_part(self, vectors: np.ndarray, name: str) -> np.ndarray:
        """From vectors (..., size) to a field's slab."""
        whole = vectors[..., self.parts[name]].reshape(
            *vectors.shape[:-1], self._domain.shape(name)[0], -1
        )
        return whole[..., self._domain.slab(name).columns]

    def modelled_covariance(
        self, std: np.ndarray, heights: np.ndarray, keys: CovarianceKeys
    ) -> np.ndarray:
        """B_ij = σ_i σ_j exp(−r²/2L² − Δz²/2D²) within each field, from σ and z (size,)."""
        domain = self._domain
        covariance = np.zeros((self.size, self.size))
        geometry = domain.grid.geometry
        for name, part in self.parts.items():
            field, distance2 = domain.grid.fields[name], np.zeros(1)
            positions = np.tile(geometry.embed(field.mesh.x, field.mesh.y), (field.levels.count, 1))
            for along, period in zip(positions.T, (*geometry.period, 0.0), strict=True):
                offset = abs(along[:, None] - along)
                distance2 = (
                    distance2 + (np.minimum(offset, period - offset) if period else offset) ** 2
                )
            if geometry.sphere:
                distance2 = (
                    2
                    * EARTH_RADIUS_KM
                    * np.arcsin((np.sqrt(distance2) / (2 * EARTH_RADIUS_KM)).clip(max=1))
                ) ** 2
            apart = np.nan_to_num(heights[part, None] - heights[part]) / (
                keys.correlation_depth or np.inf
            )
            exponent = distance2 / (keys.correlation_length or np.inf) ** 2 + apart**2
            covariance[part, part] = np.nan_to_num(np.outer(std[part], std[part])) * np.exp(
                -exponent / 2
            )
        return covariance

    def jacobian(self, state: State, comparison: Comparison) -> np.ndarray:
        """H (n, size): a linear operator applied to each unit vector."""
        fields, located = self._domain.grid.fields.values(), comparison.located
        steady = all(field.levels.field is None for field in self._domain.grid.analysed)
        # A steady network keeps its arrays from cycle to cycle.
        if self._jacobian_of is not located.kind or not steady:
            units = {
                name: np.broadcast_to(array[0], (self.size, *array.shape[1:]))
                for name, array in state.items()
            }
            for name in units.keys() - {field.levels.field for field in fields}:
                unit = self.own_part(np.eye(self.size), name) if name in self.parts else 0
                units[name] = 0.0 * units[name] + unit
            self._jacobian, self._jacobian_of = located.sample(units), located.kind
        return self._jacobian
