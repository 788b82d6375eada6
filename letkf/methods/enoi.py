"""Ensemble optimal interpolation: the LETKF's mean, with the covariance of a library of states."""

from letkf.analysis.method import Method
from letkf.config.groups.library import LibraryKeys
from letkf.errors import InputError
from letkf.methods.letkf import LatticeLetkf, Letkf


class Enoi(Letkf):
    """It needs one state. Several all get the increment of their mean."""

    honours = frozenset(
        {"localization", "time_localization", "tapers", "updates", "limit", "correlated_errors"}
        | {"further_members", "exact_transform", "load_balance"}
    )
    library: LibraryKeys

    def variant(self) -> type[Method] | None:
        return LatticeEnoi if self.keys.lattice else None

    def start(self) -> None:
        if not self.library.given:
            raise InputError(
                "analysis.method = 'enoi' needs analysis.library_files or library_states."
            )
        if self.keys.weight_stride > 1:
            raise InputError(
                "analysis.weight_stride does not work with analysis.method = 'enoi'. Use"
                " analysis.lattice."
            )
        super().start()


class LatticeEnoi(Enoi, LatticeLetkf):
    """The same by the lattice."""
