"""Which of a model's trajectories go into which files of `analysis/`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from letkf.context.domain import Domain
from letkf.io.ensembles.files import EnsembleFiles, Member
from letkf.io.ensembles.write_back import AnalysisNames


@dataclass(frozen=True)
class Saved:
    """`paths` hold the states of `trajectories`. `names` has the increment files too."""

    trajectories: range
    paths: Sequence[Path]
    increments: Path | None = None
    increment_files: Sequence[Path] = ()

    @property
    def names(self) -> list[Path]:
        """Of every file."""
        return [*self.paths, *self.increment_files]


def saved_states(
    domain: Domain, files: EnsembleFiles | None, members: Sequence[Member]
) -> list[Saved]:
    """With `files`, the model has files of its own. What lies in `beside/` is for a later run to
    take as its control_file and nature.file."""
    kinds = ("nature",) if files else ("control", "nature")
    beside = {k: kind for kind, k in domain.beside_members.items() if members and kind in kinds}
    if files is None:
        saved = [Saved(range(domain.members), [Path("ensemble.nc")])]
        return saved + [
            Saved(range(k, k + 1), [Path("beside", f"{n}.nc")]) for k, n in beside.items()
        ]
    names, saved = AnalysisNames(files, members[: domain.updated]), []
    for k, member in enumerate(members[: domain.updated]):
        paths = [names.own[path] for path in member.files.paths]
        paths += [paths[0].with_name(path.name) for path in files.companions(member.files)]
        increments, writer = names.increments.get(member), files.layout.increments
        of_tiles = writer.paths(increments) if writer and increments else ()
        saved.append(Saved(range(k, k + 1), paths, increments, of_tiles))
    for k, kind in beside.items():
        own = [*members[k].files.paths, *files.companions(members[k].files)]
        paths = [Path("beside", kind, path.name) for path in own]
        saved.append(Saved(range(k, k + 1), paths if own[1:] else [Path("beside", f"{kind}.nc")]))
    return saved
