"""Ragged arrays: a station's or a profile's variables, repeated for each of its samples."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from letkf.errors import InputError
from letkf.io.dataset import Dataset, Variable
from letkf.io.observations.cf.values import all_numbers
from letkf.limits import check_memory

_OF_OCEANSITES = ("LATITUDE", "LONGITUDE", "POSITION")


@dataclass(frozen=True)
class _Link:
    """For each place along `sample`, its place along `instance`; −1 where it has none."""

    sample: str
    instance: str
    index: np.ndarray


def _repeated(variable: Variable, link: _Link) -> Variable:
    axis = variable.dims.index(link.instance)

    def raw(key: tuple) -> np.ndarray:
        stored = np.asarray(variable.raw((*key[:axis], slice(None), *key[axis + 1 :])))
        return stored.take(np.maximum(link.index[key[axis]], 0), axis)

    dims, shape = list(variable.dims), list(variable.shape)
    dims[axis], shape[axis] = link.sample, len(link.index)
    return replace(variable, dims=tuple(dims), shape=tuple(shape), raw=raw)


class Ragged:
    """How a file's dimensions belong to each other."""

    def __init__(self, dataset: Dataset) -> None:
        self._label, self._sizes = dataset.label, dataset.sizes
        self._links: list[_Link] = []
        self._counts: dict[tuple[str, str], np.ndarray] = {}
        for variable in dataset.variables.values():
            # A count may be left over from samples that were not copied.
            if variable.text("sample_dimension") in self._sizes:
                self._add_contiguous(variable)
            elif variable.text("instance_dimension") in self._sizes:
                self._add_indexed(variable)
        self._beside = [*self._siblings(), *self._positions_along_time(dataset)]

    def _whole_numbers(self, variable: Variable, absent: int, most: int) -> np.ndarray:
        numbers = np.nan_to_num(all_numbers(self._label, variable), nan=absent)
        if len(variable.shape) > 1:
            raise self._wrong(variable, "has more than one dimension")
        if ((numbers < absent) | (numbers > most) | (numbers % 1 != 0)).any():
            raise self._wrong(variable, f"has numbers other than 0 to {most:,}")
        return numbers.astype(np.int64).ravel()

    def _wrong(self, variable: Variable, fault: str) -> InputError:
        return InputError(
            f"{self._label}: {variable.name}, which ties a ragged array together, {fault}. Mend"
            " it, or fetch the file again."
        )

    def _add_contiguous(self, variable: Variable) -> None:
        sample = variable.text("sample_dimension")
        size = self._sizes[sample]
        check_memory(16 * size, f"Reading {self._label}", "Split the file.")
        counts = self._whole_numbers(variable, 0, size)
        if counts.sum() > size:
            raise self._wrong(variable, f"counts {counts.sum():,} samples of {size:,}")
        if variable.dims and len(counts):
            index = np.full(size, -1)
            index[: counts.sum()] = np.repeat(np.arange(len(counts)), counts)
            self._links.append(_Link(sample, variable.dims[0], index))
            self._counts[sample, variable.dims[0]] = counts

    def _add_indexed(self, variable: Variable) -> None:
        instance = variable.text("instance_dimension")
        index = self._whole_numbers(variable, -1, self._sizes[instance] - 1)
        if variable.dims and self._sizes[instance]:
            self._links.append(_Link(variable.dims[0], instance, index))

    def _siblings(self) -> Iterator[_Link]:
        """The World Ocean Database gives each variable a sample dimension of its own, in which a
        cast has either all of the levels of `z` or none."""
        for (sample, instance), counts in self._counts.items():
            levels = self._counts.get(("z_obs", instance))
            if sample != "z_obs" and levels is not None and levels.any():
                shift = np.cumsum(levels) - levels - (np.cumsum(counts) - counts)
                places = np.arange(counts.sum()) + np.repeat(shift, counts)
                index = np.full(self._sizes[sample], -1)
                index[: len(places)] = np.where(np.repeat(counts == levels, counts), places, -1)
                yield _Link(sample, "z_obs", index)

    def _positions_along_time(self, dataset: Dataset) -> Iterator[_Link]:
        """OceanSITES gives a moving platform's positions dimensions as long as TIME."""
        said = f"{dataset.attrs.get('Conventions')} {dataset.attrs.get('data_type')}"
        count = self._sizes.get("TIME", 0)
        for dim in _OF_OCEANSITES if "oceansites" in said.lower() and count > 1 else ():
            if self._sizes.get(dim) == count:
                yield _Link("TIME", dim, np.arange(count))

    def _reach(self, dims: Sequence[str]) -> dict[str, _Link]:
        """By instance dimension, the link to it from one of `dims`."""
        links = [link for link in (*self._links, *self._beside) if link.sample in dims]
        return {link.instance: link for link in links if link.instance not in dims}

    def along(self, variable: Variable, dims: Sequence[str]) -> Variable:
        """The variable on `dims`, as far as its own dimensions hold features of those."""
        for instance, link in self._reach(dims).items():
            further = variable
            if instance not in variable.dims:  # a station's, by way of its profiles
                for outer, step in self._reach([instance]).items():
                    if outer in variable.dims and outer not in (*dims, *self._reach(dims)):
                        further = _repeated(variable, step)
            if instance in further.dims and link.sample not in further.dims:
                return _repeated(further, link)
        return variable

    def orphans(self, dims: Sequence[str]) -> Iterator[Variable]:
        """Masks of the samples that belong to no feature."""
        for link in self._reach(dims).values():
            lost = link.index < 0
            for step in self._reach([link.instance]).values():
                lost |= step.index[link.index] < 0
            if lost.any():
                yield Variable.of(link.instance, (link.sample,), lost)
