"""Spherical harmonic transforms on a Gaussian grid, in triangular truncation, on the unit sphere.

Coefficients are complex (..., order m, degree n), zero for n < m. Grids are (..., lat, lon).
"""

import numpy as np
from scipy import fft


class Harmonics:
    """The grid is the smallest on which products of two fields do not alias."""

    def __init__(self, truncation: int) -> None:
        self.size = truncation + 1
        self._longitudes = 2 * fft.next_fast_len(-(-(3 * truncation + 1) // 2), real=True)
        self.sine, weights = np.polynomial.legendre.leggauss(self._longitudes // 2)
        self.weights, self.cosine = weights / 2, np.sqrt(1 - self.sine**2)
        self.lat = np.degrees(np.arcsin(self.sine))
        self.lon = np.arange(self._longitudes) * 360 / self._longitudes
        m, n = np.ogrid[: self.size, : self.size + 1]
        ratio = np.sqrt(((n**2 - m**2) / (4 * n**2 - 1) * (n > m)).clip(0))[..., None]
        legendre = np.zeros((self.size, self.size + 2, len(self.sine)))  # the last degree stays 0
        for order in range(self.size):
            previous = legendre[order - 1, order - 1] * self.cosine
            legendre[order, order] = np.sqrt(1 + 0.5 / order) * previous if order else 1
            for k in range(order + 1, self.size + 1):
                lower = ratio[order, k - 1] * legendre[order, k - 2]
                legendre[order, k] = (self.sine * legendre[order, k - 1] - lower) / ratio[order, k]
        degree = np.arange(self.size)
        slope = (degree[:, None] + 1) * ratio[:, :-1] * legendre[:, degree - 1]
        slope -= degree[:, None] * ratio[:, 1:] * legendre[:, degree + 1]
        self._values, self._slopes = (
            legendre[:, : self.size].copy(),
            slope / self.cosine,
        )  # P, dP/dφ
        self._zonal = 1j * m
        self.laplacian = -degree * (degree + 1.0)
        self._inverse_laplacian = np.append(0, 1 / self.laplacian[1:])

    @staticmethod
    def _contract(matrices: np.ndarray, data: np.ndarray) -> np.ndarray:
        """matrices (m, a, b), real, times data (fields, m, b), complex, as (fields, m, a)."""
        columns = np.ascontiguousarray(data.transpose(1, 2, 0)).view(np.float64)
        return (matrices @ columns).view(np.complex128).transpose(2, 0, 1)

    def _fourier(self, grids: np.ndarray) -> np.ndarray:
        return fft.rfft(grids, norm="forward")[..., : self.size].swapaxes(1, 2) * self.weights

    def _grids(self, fourier: np.ndarray) -> np.ndarray:
        return fft.irfft(fourier.swapaxes(1, 2), self._longitudes, norm="forward")

    def to_grid(self, coefficients: np.ndarray) -> np.ndarray:
        """(fields, m, n) to (fields, lat, lon)."""
        return self._grids(self._contract(self._values.swapaxes(1, 2), coefficients))

    def from_grid(self, grids: np.ndarray) -> np.ndarray:
        """(fields, lat, lon) to (fields, m, n)."""
        return self._contract(self._values, self._fourier(grids))

    def winds(self, curl_and_divergence: np.ndarray) -> np.ndarray:
        """Eastward and northward components (2, lat, lon) from coefficients (2, m, n)."""
        potentials = curl_and_divergence * self._inverse_laplacian
        zonal = self._contract(self._values.swapaxes(1, 2), self._zonal * potentials) / self.cosine
        meridional = self._contract(self._slopes.swapaxes(1, 2), potentials)
        return self._grids(np.stack([zonal[1] - meridional[0], zonal[0] + meridional[1]]))

    def curl_and_divergence(self, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Coefficients (fields, m, n) of vector fields (fields, lat, lon)."""
        fourier = self._fourier(np.concatenate([u, v]))
        zonal = self._zonal * self._contract(self._values, fourier / self.cosine)
        meridional, count = self._contract(self._slopes, fourier), len(u)
        return zonal[count:] + meridional[:count], zonal[:count] - meridional[count:]
