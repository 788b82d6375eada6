"""`letkf inspect`: a report on standard error, and then a namelist on standard output."""

import math
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from letkf.commands.discovery.draft import Draft, Entries, Entry
from letkf.commands.discovery.finding import Findings, find
from letkf.commands.discovery.opening import Ensemble
from letkf.commands.discovery.patterns import file_patterns
from letkf.commands.discovery.scales import horizontal_scale, vertical_scale
from letkf.commands.inspection.ensemble import counted, describe_ensemble, has_spread
from letkf.commands.inspection.observations import format_name, kind_rows, kinds_table
from letkf.commands.inspection.pairing import Pairing, pair
from letkf.config.loading import check_groups
from letkf.config.namelist import parse_namelist
from letkf.context.clock import Clock
from letkf.errors import InputError, printable
from letkf.io.ensembles.assembly.members import StateFiles
from letkf.io.ensembles.files import Member
from letkf.io.observations.detection import read_file
from letkf.io.observations.keys import source_readers
from letkf.parallel.communicator import Communicator
from letkf.runner.setup import open_experiment

_HOW_TO_PAIR = (
    "Nothing in it pairs with the members, so the namelist leaves it out. Pair its kinds with"
    " --set observations.variable=NAME,... observations.types=KIND,..."
)


def _report(text: str) -> None:
    print(printable(text) + "\n", file=sys.stderr, flush=True)


def _observations(path: Path, reader: str, draft: Draft, ensemble: Ensemble | None) -> Pairing:
    """Report on one file. An error says why it cannot be read or used."""
    settings, time = draft.observing({}).settings(), ensemble and ensemble.files.time
    contents = read_file(
        path,
        source_readers(settings, 0),
        time.calendar.to_real(time.value) if time and time.calendar else math.nan,
        ensemble.files.layout.grid.geometry.sphere if ensemble else None,
    )
    lines, pairing = kind_rows(contents), Pairing()
    try:
        if ensemble and lines:
            pairing = pair(contents, settings.observations[0], ensemble, str(path))
            pairing.notes += [_HOW_TO_PAIR] * (pairing.entries is None)
    finally:
        heading = f"Observations: {path}\nformat: {format_name(reader)}"
        table = kinds_table(lines, pairing.verdicts) if lines else "It holds none."
        _report("\n".join([heading, "", table, *contents.remarks(), *pairing.notes]))
    return pairing


def _sources(
    found: Findings, draft: Draft, ensemble: Ensemble | None
) -> tuple[list[Entries], list[Path]]:
    """The groups, which files with the same keys share, and the files that pair with nothing."""
    unpaired = []
    alike: dict[tuple[object, ...], tuple[Entries, list[Path]]] = {}
    for path, reader in found.observations.items():
        try:
            pairing = _observations(path, reader, draft, ensemble)
        except InputError as error:
            found.problems.append(str(error))
            continue
        if pairing.entries is not None or not ensemble:
            entries = pairing.entries or {}
            key = reader, *sorted(pairing.verdicts.items()), *entries.items()
            alike.setdefault(key, (entries, []))[1].append(path)
        else:
            unpaired.append(path)
    sources: list[Entries] = [
        {"files": Entry(file_patterns(paths)), **entries} for entries, paths in alike.values()
    ]
    return sources, unpaired


def _localized(draft: Draft, ensemble: Ensemble) -> Draft:
    grid = ensemble.files.layout.grid
    is_placed = all(field.levels.placed or field.levels.count == 1 for field in grid.analysed)
    scales = {
        "horizontal": (
            horizontal_scale(grid),
            "km" if grid.geometry.sphere else grid.length_units or "the grid's units",
        ),
        "vertical": (
            vertical_scale(ensemble.files, ensemble.members[0]) if is_placed else None,
            "ln(pressure)" if grid.vertical == "pressure" else "m",
        ),
    }
    entries = {
        f"{direction}_sigma": Entry(scale, f"a starting value, in {units}")
        for direction, (scale, units) in scales.items()
        if scale and not draft.is_given("localization", f"{direction}_cutoff")
    }
    return draft.adding("localization", **entries)


def _complete(ensemble: Ensemble, sources: Sequence[Entries]) -> Draft:
    if not has_spread(ensemble):
        cause = (
            "there is one state"
            if len(ensemble.members) == 1
            else "the members are identical at this time"
        )
        _report(f"Since {cause}, observations can only be monitored. `letkf perturb` adds spread.")
        sources = [{**source, "use": Entry("monitor", f"since {cause}")} for source in sources]
    return _localized(ensemble.draft, ensemble).observing(*sources)


def _try(draft: Draft) -> None:
    """All that a run does before it holds the members, of which the first is read."""
    quietly = (Communicator(), Clock(), lambda _: None)
    settings = check_groups(parse_namelist(draft.text(), "the namelist"), Path.cwd())
    with open_experiment(settings, *quietly, planning=True) as (experiment, files):
        experiment.supply.read(1, experiment.schedule.time_s(1))
        assert files is not None
        for name in files.layout.grid.held:
            files.read(Member(files.states[0]), name)


def inspect(arguments: Sequence[str], overrides: Sequence[str]) -> None:
    """It ends with an InputError if anything is left out, after all the rest has been said."""
    draft = Draft.of(overrides)
    with ExitStack() as held:
        found = find(arguments, draft, held)
        ensemble = max(found.ensembles, key=lambda one: len(one.members), default=None)
        for other in found.ensembles:
            _report(describe_ensemble(other))
            if ensemble and other is not ensemble:
                found.problems.append(
                    f"{other.states[0]}: is not of one ensemble with {ensemble.states[0]}. Inspect"
                    " it by itself."
                )
        if ensemble and (grid := ensemble.draft.groups.get("grid")):
            _report(f"Grid: {grid['file'].value}")
        if found.unused_grids:
            _report(f"Not used, and with no state in it: {StateFiles.of(found.unused_grids)}")
        sources, unpaired = _sources(found, draft, ensemble)
        draft = _complete(ensemble, sources) if ensemble else draft.observing(*sources)
    if ensemble:
        try:
            _try(draft)
        except InputError as error:
            found.problems.append(f"The namelist does not run yet. {error}")
    if ensemble or sources:
        notes = [f"{str(path)!r} is left out, since nothing in it pairs." for path in unpaired]
        notes += ["Add the members, as in &ensemble files = 'member*.nc' /"] * (not ensemble)
        notes += ["Add observations, as in &observations files = 'sondes.csv' /"] * (not sources)
        print("\n! ".join([draft.text(), *notes]), flush=True)
    if len(found.problems) > 1:
        raise InputError(
            "\n- ".join([f"{counted(len(found.problems), 'problem')}:", *found.problems])
        )
    if found.problems:
        raise InputError(found.problems[0])
