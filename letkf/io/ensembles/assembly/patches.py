"""Joining the files that a model's processes have written, each of its own patch."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from letkf.errors import InputError
from letkf.io.dataset import Dataset
from letkf.io.ensembles.assembly.decompositions import DECOMPOSITIONS, Decomposition, Placement
from letkf.io.ensembles.assembly.part import TWO_STATES, Part, check_same_times
from letkf.io.ensembles.assembly.pieces import Piece, joined


def join_patches(parts: Sequence[Part]) -> list[Part]:
    """The parts of one tile, with one in place of the patches of each kind."""
    whole: list[Part] = []
    cut: dict[tuple[Decomposition, frozenset[str]], list[Part]] = {}
    for part in parts:
        if found := next((d for d in DECOMPOSITIONS if d.is_patch(part.dataset)), None):
            cut.setdefault((found, part.kind), []).append(part)
        else:
            whole.append(part)
    return whole + [_join(patches, decomposition) for (decomposition, _), patches in cut.items()]


def _join(patches: Sequence[Part], decomposition: Decomposition) -> Part:
    check_same_times(patches)
    datasets = [patch.dataset for patch in patches]
    first, placements = datasets[0], decomposition.place(datasets)
    names = [
        name
        for name, variable in first.variables.items()
        if not any(re.fullmatch(decomposition.local_dimensions, dim) for dim in variable.dims)
    ]
    sizes = {dim: first.sizes[dim] for dim in {d for n in names for d in first.variables[n].dims}}
    sizes |= placements[0].sizes
    for dataset, placement in zip(datasets, placements, strict=True):
        _check_fit(dataset, placement, first, sizes, placements[0])
    gaps = _check_cover(datasets, placements, decomposition)

    def of_whole(attrs: Mapping[str, Any]) -> dict[str, Any]:
        return {k: v for k, v in attrs.items() if not re.fullmatch(decomposition.attributes, k)}

    variables = {}
    for name in names:
        pieces = [
            Piece(dataset.label, dataset.variables[name], placement.spans)
            for dataset, placement in zip(datasets, placements, strict=True)
        ]
        whole = joined(pieces, {dim: sizes[dim] for dim in first.variables[name].dims}, gaps)
        variables[name] = replace(whole, attrs=of_whole(whole.attrs))
    return replace(patches[0], dataset=Dataset(first.label, variables, of_whole(first.attrs)))


def _check_fit(
    patch: Dataset, own: Placement, first: Dataset, sizes: Mapping[str, int], like: Placement
) -> None:
    if own.sizes != like.sizes or any(
        v.dims != first.variables[name].dims for name, v in patch.variables.items()
    ):
        raise InputError(
            f"{first.label} and {patch.label} are patches of different grids, of {like.sizes} and"
            f" {own.sizes}, or store them differently. Give the files of one grid."
        )
    for dim, size in patch.sizes.items():
        span = own.spans.get(dim)
        if size != (wanted := len(span.held) if span else sizes.get(dim, size)):
            raise InputError(
                f"{patch.label}: {dim} has length {size}, where its attributes and {first.label}"
                f" call for {wanted}. Give the files as the model wrote them."
            )
        if span and (span.owned.start < 0 or span.owned.stop > sizes[dim]):
            raise InputError(
                f"{patch.label}: its attributes put it at {span.owned.start + 1} to"
                f" {span.owned.stop} of {dim}, which has length {sizes[dim]}. Give the files as"
                " the model wrote them."
            )


def _check_cover(
    patches: Sequence[Dataset], placements: Sequence[Placement], decomposition: Decomposition
) -> bool:
    """Stop unless each point has one owner, or is land that has none. Return whether any is."""
    first, files = patches[0], placements[0].files
    used = {tuple(d for d in v.dims if d in placements[0].spans) for v in first.variables.values()}
    gaps = False
    for dims in sorted(dims for dims in used if len(dims) == max(map(len, used))):
        gap = _first_gap(patches, placements, dims, decomposition.shares_edges)
        if gap and not (decomposition.omits_land and files == len(patches)):
            count = f"{len(patches)} of the {files}" if files else f"the {len(patches)}"
            raise InputError(
                f"{first.label}: {count} patches with its variables leave a gap at {gap}. Give the"
                " files of all processes."
            )
        gaps = gaps or bool(gap)
    return gaps


def _first_gap(
    patches: Sequence[Dataset], placements: Sequence[Placement], dims: Sequence[str], shared: bool
) -> str:
    """A point without an owner, for the user. An overlap is refused."""
    edges = []  # between them lie cells that a patch owns either wholly or not at all
    for dim in dims:
        owned = [placement.spans[dim].owned for placement in placements]
        ends = {end for part in owned for end in (part.start, part.stop)}
        edges.append(np.array(sorted({0, placements[0].sizes[dim], *ends})))
    # On a staggered axis, one patch's last point may be the next one's first.
    starts = [{p.spans[dim].owned.start for p in placements} if shared else set() for dim in dims]
    owners = np.full([len(along) - 1 for along in edges], -1)
    covered = np.zeros(owners.shape, bool)
    for number, placement in enumerate(placements):
        cells, alone = [], []
        for dim, along, others in zip(dims, edges, starts, strict=True):
            part = placement.spans[dim].owned
            start, stop = np.searchsorted(along, [part.start, part.stop])
            cells.append(slice(start, stop))
            alone.append(slice(start, stop - (len(part) > 1 and part[-1] in others)))
        if (other := owners[tuple(alone)].max(initial=-1)) >= 0:
            raise InputError(
                f"{patches[other].label} and {patches[number].label} hold the same points of"
                f" {' and '.join(dims)}. {TWO_STATES}"
            )
        owners[tuple(alone)], covered[tuple(cells)] = number, True
    if covered.all():
        return ""
    cell = np.argwhere(~covered)[0]
    return ", ".join(f"{d} = {e[k] + 1}" for d, e, k in zip(dims, edges, cell, strict=True))
