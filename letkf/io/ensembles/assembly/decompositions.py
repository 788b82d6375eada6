"""How each model says where the patch of one process lies in the whole."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from letkf.errors import InputError
from letkf.io.dataset import Dataset
from letkf.io.ensembles.assembly.part import TWO_STATES
from letkf.io.ensembles.assembly.pieces import Span
from letkf.io.ensembles.horizontal import direction_of

_WRF_DIMENSIONS = {"west_east": "WEST-EAST", "south_north": "SOUTH-NORTH"}


@dataclass(frozen=True)
class Placement:
    """By each dimension that is cut: where a patch lies, and the length of the whole."""

    spans: Mapping[str, Span]
    sizes: Mapping[str, int]
    files: int | None = None  # how many the model wrote, if it says so


@dataclass(frozen=True)
class Decomposition:
    """`place` takes all patches of one file. The texts are regular expressions."""

    is_patch: Callable[[Dataset], bool]
    place: Callable[[Sequence[Dataset]], list[Placement]]
    attributes: str  # those that describe a patch, of the file or of a variable
    local_dimensions: str = ""  # those that mean nothing in the whole
    omits_land: bool = False  # whether a patch without sea may have no file
    shares_edges: bool = False  # whether two neighbours may both own the points between them


def _integers(label: str, attrs: Mapping[str, object], name: str, count: int) -> list[int]:
    values = np.ravel(np.asarray(attrs.get(name, ())))
    if values.dtype.kind not in "fiu" or len(values) != count:
        raise InputError(
            f"{label} holds the patch of one process, but its attribute {name} is not {count}"
            f" number{'s' * (count > 1)}. Give the files as the model wrote them, or join them."
        )
    return [int(value) for value in values]


def _global(dataset: Dataset, name: str, count: int) -> list[int]:
    return _integers(dataset.label, dataset.attrs, name, count)


def _nemo_dimensions(dataset: Dataset) -> list[dict[str, int]]:
    """Those along x, and those along y."""
    sizes = dataset.sizes
    return [{d: n for d, n in sizes.items() if direction_of(d) == axis} for axis in "xy"]


def _is_nemo_patch(dataset: Dataset) -> bool:
    attrs = dataset.attrs
    if "DOMAIN_position_first" not in attrs:
        grids = [key.removeprefix("ibegin") for key in attrs if key.startswith("ibegin_")]
        if any(attrs[f"ibegin{grid}"] > 1 or attrs.get(f"jbegin{grid}", 0) > 1 for grid in grids):
            raise InputError(
                f"{dataset.label} holds one process's patches of several grids, and XIOS does not"
                " say how large those are. Let it write one_file, or a file for each grid."
            )
        return False
    whole = _global(dataset, "DOMAIN_size_global", 2)
    # A file that was joined or cropped afterwards may have kept the attributes.
    return attrs.get("DOMAIN_number_total") != 1 and not all(
        size in own.values() for size, own in zip(whole, _nemo_dimensions(dataset), strict=True)
    )


def _nemo_origin(patches: Sequence[Dataset]) -> int:
    """NEMO counts from 1, and so does XIOS, except in some versions."""
    first = patches[0]
    if first.attrs.get("ibegin") != _global(first, "DOMAIN_position_first", 2)[0]:
        return 1
    lowest = min(min(_global(patch, "DOMAIN_position_first", 2)) for patch in patches)
    if lowest > 1:
        raise InputError(
            f"{first.label}: no patch lies at the grid's first row or column, so nothing tells"
            " whether XIOS has counted from 0 or 1. Give all patches, or let it write one_file."
        )
    return lowest


def _place_nemo(patches: Sequence[Dataset]) -> list[Placement]:
    origin = _nemo_origin(patches)
    return [_nemo_placement(patch, origin) for patch in patches]


def _nemo_placement(patch: Dataset, origin: int) -> Placement:
    first, whole = (_global(patch, f"DOMAIN_{n}", 2) for n in ("position_first", "size_global"))
    lengths = [set(own.values()) for own in _nemo_dimensions(patch)]
    is_plain = "DOMAIN_size_local" not in patch.attrs and all(len(own) == 1 for own in lengths)
    local = [own.pop() for own in lengths] if is_plain else _global(patch, "DOMAIN_size_local", 2)
    before, after = (
        _global(patch, name, 2) if name in patch.attrs else [0, 0]
        for name in ("DOMAIN_halo_size_start", "DOMAIN_halo_size_end")
    )
    spans, sizes = dict[str, Span](), dict[str, int]()
    for axis, own in enumerate(_nemo_dimensions(patch)):
        dims = [dim for dim, size in own.items() if size == local[axis]]
        if not dims:
            raise InputError(
                f"{patch.label}: DOMAIN_size_local is {local}, but no dimension along"
                f" {'xy'[axis]} has that length. Give the files as the model wrote them."
            )
        held = range(first[axis] - origin, first[axis] - origin + local[axis])
        start, stop = held.start + before[axis], held.stop - after[axis]
        # At the grid's edge a halo has no other owner.
        owned = range(
            min(start, 0) if held.start <= 0 else start,
            max(stop, whole[axis]) if held.stop >= whole[axis] else stop,
        )
        spans |= dict.fromkeys(dims, Span(held, owned))
        sizes |= dict.fromkeys(dims, whole[axis])
    counted = "DOMAIN_number_total" in patch.attrs
    return Placement(spans, sizes, _global(patch, "DOMAIN_number_total", 1)[0] if counted else None)


def _scale_placement(patch: Dataset) -> Placement:
    """A halo at the grid's edge has no other owner, and is kept. One between patches is a copy."""
    spans, sizes = {}, {}
    for name, axis in patch.variables.items():
        if axis.dims == (name,) and "start_global" in axis.attrs:
            (start,) = _integers(patch.label, axis.attrs, "start_global", 1)
            (sizes[name],) = _integers(patch.label, axis.attrs, "size_global", 1)
            held = range(start - 1, start - 1 + axis.shape[0])
            before, after = _integers(
                patch.label, {"halo_local": (0, 0)} | axis.attrs, "halo_local", 2
            )
            first, stop = (
                held.start + before * (held.start > 0),
                held.stop - after * (held.stop < sizes[name]),
            )
            spans[name] = Span(held, range(first, stop))
    return Placement(spans, sizes)


def _fms_placement(patch: Dataset) -> Placement:
    spans, sizes = {}, {}
    for name, axis in patch.variables.items():
        if axis.dims == (name,) and "domain_decomposition" in axis.attrs:
            first, last, start, end = _integers(patch.label, axis.attrs, "domain_decomposition", 4)
            spans[name] = Span.without_halo(start - first, end - start + 1)
            sizes[name] = last - first + 1
    counted = "NumFilesInSet" in patch.attrs
    return Placement(spans, sizes, _global(patch, "NumFilesInSet", 1)[0] if counted else None)


def _wrf_placement(patch: Dataset) -> Placement:
    spans, sizes, dims = {}, {}, patch.sizes
    for dim, name in _WRF_DIMENSIONS.items():
        if {f"{name}_PATCH_START_UNSTAG", f"{name}_GRID_DIMENSION"} <= patch.attrs.keys():
            (faces,) = _global(patch, f"{name}_GRID_DIMENSION", 1)
            for own, points, size in ((dim, "UNSTAG", faces - 1), (f"{dim}_stag", "STAG", faces)):
                if own in dims:
                    (start,) = _global(patch, f"{name}_PATCH_START_{points}", 1)
                    (end,) = _global(patch, f"{name}_PATCH_END_{points}", 1)
                    spans[own], sizes[own] = Span.without_halo(start - 1, end - start + 1), size
    return Placement(spans, sizes)


def _is_roms_patch(dataset: Dataset) -> bool:
    partition = np.ravel(dataset.attrs.get("partition", ())).tolist()
    return (
        len(partition) == 4
        and partition not in ([0, 0, 1, 1], [0, 1, 1, 1])
        and any(dim.startswith(("xi_", "eta_")) for dim in dataset.sizes)
    )


def _place_roms(patches: Sequence[Dataset]) -> list[Placement]:
    """`partition` is (column, row, columns, rows) in CROCO, and (rank, ranks, first xi_rho, first
    eta_rho) in UCLA's ROMS. Neither gives the whole size, so the patches are laid side by side."""
    partitions = np.array([_global(patch, "partition", 4) for patch in patches])
    by_number = bool((partitions[:, 2:] == partitions[0, 2:]).all())
    files = int(partitions[0, 2:].prod() if by_number else partitions[0, 1])
    if len(patches) == 1 or len(patches) != files:
        raise InputError(
            f"{patches[0].label} is one of {len(patches)} patches with these variables, which is"
            f" not the number that its attribute partition tells. "
            + (TWO_STATES if len(patches) > files > 1 else "Give the files of all processes.")
        )
    spans: list[dict[str, Span]] = [{} for _ in patches]
    sizes, own_sizes = {}, [patch.sizes for patch in patches]
    for dim in (dim for dim in own_sizes[0] if re.match("(xi|eta)_", dim)):
        places = partitions[:, dim.startswith("eta") + (0 if by_number else 2)].tolist()
        lengths = {place: own.get(dim, 0) for place, own in zip(places, own_sizes, strict=True)}
        starts, sizes[dim] = {}, 0
        for place in sorted(lengths):
            starts[place] = place - 1 if dim.endswith("_rho") and not by_number else sizes[dim]
            sizes[dim] += lengths[place]
        for own, place in zip(spans, places, strict=True):
            own[dim] = Span.without_halo(starts[place], lengths[place])
    return [Placement(own, sizes, files) for own in spans]


def _is_cut(placement: Callable[[Dataset], Placement], dataset: Dataset) -> bool:
    found = placement(dataset)
    # A file that was joined or cropped afterwards may have kept the attributes.
    return any(len(span.held) < found.sizes[dim] for dim, span in found.spans.items()) and any(
        dataset.sizes[dim] != size for dim, size in found.sizes.items()
    )


def _each(placement: Callable[[Dataset], Placement], patches: Sequence[Dataset]) -> list[Placement]:
    return [placement(patch) for patch in patches]


DECOMPOSITIONS = (
    Decomposition(_is_nemo_patch, _place_nemo, r"DOMAIN_.*|[ij]begin|n[ij]", omits_land=True),
    Decomposition(
        partial(_is_cut, _scale_placement),
        partial(_each, _scale_placement),
        r"start_global|halo_local|scale_.*_prc_rank_[xy]",
        local_dimensions=r"(C|F|FD)[XY]",
    ),
    Decomposition(
        partial(_is_cut, _fms_placement),
        partial(_each, _fms_placement),
        r"domain_decomposition|NumFilesInSet",
        omits_land=True,
        shares_edges=True,
    ),
    Decomposition(
        partial(_is_cut, _wrf_placement),
        partial(_each, _wrf_placement),
        r"(WEST-EAST|SOUTH-NORTH)_PATCH_.*",
    ),
    Decomposition(_is_roms_patch, _place_roms, r"partition"),
)
