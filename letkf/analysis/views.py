"""A cycle's arrays as a part gets them: an assignment either takes effect or fails."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from letkf.errors import RunError, did_you_mean
from letkf.observations.table import Observations


def read_only(array: np.ndarray) -> np.ndarray:
    """A view that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view


class ArraysByName(Mapping[str, np.ndarray]):
    """`arrays[name] = new` writes into the array, where a dict would drop the change."""

    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        self._arrays = arrays

    def __getitem__(self, name: str) -> np.ndarray:
        return self._arrays[name]

    def __setitem__(self, name: str, values: Any) -> None:
        self._arrays[name][...] = values

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)


class ArrayList(list[np.ndarray]):
    """The same for `arrays[k] = new`."""

    def __setitem__(self, index: Any, values: Any) -> None:
        pairs = (
            zip(self[index], values, strict=True)
            if isinstance(index, slice)
            else [(self[index], values)]
        )
        for array, new in pairs:
            array[...] = new


class ObservationView:
    """The columns of a table, of which only the `changeable` ones can be written to.

    A steady network shares the others between cycles, so a change would build up unnoticed.
    """

    _columns: dict[str, np.ndarray]
    _changeable: Collection[str]

    def __init__(self, table: Observations, changeable: Collection[str]) -> None:
        vars(self).update(_columns=vars(table), _changeable=changeable)

    def __getattr__(self, name: str) -> np.ndarray:
        if name not in self._columns:
            raise AttributeError(
                f"Observations have no '{name}'.{did_you_mean(name, self._columns)}"
            )
        return self._columns[name] if name in self._changeable else read_only(self._columns[name])

    def __setattr__(self, name: str, values: Any) -> None:
        column = getattr(self, name)
        if name not in self._changeable:
            raise RunError(
                f"The observations' {name} cannot be changed here. A component can change value and"
                " error_std, in `after_hx`."
            )
        column[...] = values

    def __len__(self) -> int:
        return len(self.value)
