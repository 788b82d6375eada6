"""A job: take the output folder, resume or start, cycle, and save."""

import gc
import json
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

from letkf.config.settings import Settings
from letkf.context.clock import Clock
from letkf.context.memory import peak_memory_bytes
from letkf.diagnostics.terminal import Terminal
from letkf.errors import InputError
from letkf.forecast.cycled import ModelEnsemble
from letkf.forecast.saving import save_analysis
from letkf.forecast.stored import StoredEnsemble
from letkf.io.disk import file_delay_s
from letkf.io.ensembles.files import EnsembleFiles
from letkf.io.output_folder import PRIVATE, OutputFolder, checkpoint_files
from letkf.models.external import External
from letkf.parallel.communicator import Communicator
from letkf.products.writer import Writer
from letkf.runner.batch_job import BatchJob
from letkf.runner.loop import Experiment
from letkf.runner.processors import check_processors
from letkf.runner.record import Record, possible_inputs, settings_text
from letkf.runner.restart import Restart
from letkf.runner.setup import open_experiment
from letkf.runner.stopping import Pace
from letkf.runner.summary import progress_of

_RECORD = f"{PRIVATE}/record.json"
_SCORES_EVERY_S = 30.0


def run_job(
    settings: Settings,
    comm: Communicator,
    terminal: Terminal,
    clock: Clock,
    fresh: bool = False,
    stage: str | None = None,
) -> dict[str, Any]:
    """Run a namelist, and return its summary. `stage` is `prepare` or `analysis`, or None for
    all."""
    with ExitStack() as held:
        experiment, files = held.enter_context(
            open_experiment(settings, comm, clock, terminal.warn)
        )
        job = _Job(settings, experiment, terminal)
        held.enter_context(job.pace.listening())
        job.check_stage(stage)
        with clock.phase("io"):
            with comm.together():
                if comm.rank == 0:
                    held.enter_context(job.folder.locked(terminal.say))
                    job.take_folder(fresh)
            job.resume_or_start(files)
        experiment.domain.share_notices()
        experiment.domain.inferences.show_with(terminal.infer)
        if stage == "prepare":
            job.prepare()
        else:
            job.cycle(once=stage == "analysis")
        return job.finish()


class _Job:
    def __init__(self, settings: Settings, experiment: Experiment, terminal: Terminal) -> None:
        assert isinstance(experiment.ensemble, StoredEnsemble | ModelEnsemble)
        self._experiment = experiment
        self._ensemble = experiment.ensemble
        self._terminal = terminal
        self._domain = experiment.domain
        self._settings, self._keys = settings, settings.cycle
        self.folder = OutputFolder(
            self._keys.output, file_delay_s(self._keys.output, self._keys.file_delay)
        )
        self.pace = Pace(self._domain, self._keys)
        with settings.at_fault():
            self._writer = Writer(self._domain, self.folder, settings.products())
        self._record: Record | None = None  # on rank 0
        self._restart, self._external = None, None
        self._note_start: Callable[[], None] = lambda: None  # of a requeued job, once it goes on
        processors = check_processors(self._domain)
        if isinstance(self._ensemble, ModelEnsemble):
            self._restart = Restart(
                self._domain,
                self.folder,
                self._ensemble,
                [*experiment.analyser.parts, *self._writer.products],
                self._keys.checkpoints_kept,
                processors,
            )
            self._external = (
                self._ensemble.coupling if isinstance(self._ensemble.coupling, External) else None
            )

    def check_stage(self, stage: str | None) -> None:
        if stage and (not self._external or self._experiment.supply.stops > 1):
            raise InputError(
                "--stage is for model.name = 'external', with one time slot. Leave it out."
            )
        if stage and self._settings.value("analysis", "impact_lead"):
            raise InputError(
                "analysis.impact_lead runs the model itself, so it does not work with --stage."
            )
        if self._external:
            self._external.collect_only = stage == "analysis"
            if not stage and not self._external.has_command:
                raise InputError(
                    "model.command is missing. Give it, or run the model between --stage prepare"
                    " and --stage analysis."
                )

    def take_folder(self, fresh: bool) -> None:
        folder, settings = self.folder, self._settings
        for path in folder.ours(possible_inputs(settings)):
            raise InputError(
                f"{path} is an input, and also an output that this run would replace. Set"
                " another cycle.output."
            )
        work = (
            [f"work/{trajectory.key}" for trajectory in self._domain.trajectories]
            if self._external
            else []
        )
        folder.refuse_to_overwrite(
            ["settings.nml", *work, *(f"analysis/{name}" for name in self._ensemble.names)]
        )
        self._writer.refuse_to_overwrite()
        self._record = Record(settings)
        if fresh:
            self._start_over(json.dumps(self._record.as_json()))
        folder.claim(*work)
        if (folder.path / _RECORD).exists():
            self._record.continue_from(json.loads((folder.path / _RECORD).read_text()))
        elif not self._restart and any(
            map(checkpoint_files, folder.path.glob("checkpoints/cycle-*"))
        ):
            raise InputError(
                f"{folder.path} holds a cycling run. Set another cycle.output, or start over with"
                " --fresh."
            )

    def _start_over(self, record: str) -> None:
        # Without a model there is nothing to go on from.
        folder, batch_job = self.folder, BatchJob.present() if self._restart else None
        if batch_job and batch_job.has_started(folder, record):
            self._terminal.say(
                f"This job ({batch_job.name}) has started before, so --fresh is not applied again."
                f" To start over all the same, remove {folder.path} or submit a new job."
            )
            self._note_start = partial(batch_job.note_start, folder, record)
            return
        folder.clear()
        for path in filter(checkpoint_files, folder.path.glob("checkpoints/cycle-*")):
            raise InputError(
                f"{path} was not written by this run, so --fresh leaves it, and the run would"
                " go on from it. Move it."
            )
        if batch_job:
            batch_job.note_start(folder, record)

    def resume_or_start(self, files: EnsembleFiles | None) -> None:
        statistics = self._restart and self._restart.resume(self._record, self._keys.cycles)
        if statistics:
            if statistics.cycles_done > self._keys.cycles:
                raise InputError(
                    f"{self.folder.path} holds {statistics.cycles_done} cycles, more than"
                    f" cycle.cycles = {self._keys.cycles}. Raise that, or start over with --fresh."
                )
            self._experiment.scorer.statistics = statistics
            # The first members, from which that was found, are not read again.
            counted = (name.partition("/") for name in statistics.series)
            self._domain.partial.update(name for score, _, name in counted if score == "left")
            self._terminal.say(f"Resuming after cycle {statistics.cycles_done}.")
        elif isinstance(self._ensemble, ModelEnsemble):
            self._ensemble.start(files)
        with self._domain.comm.together():
            if self._domain.comm.rank == 0:
                self._note_start()
                with self.folder.writing("settings.nml") as path:
                    path.write_text(settings_text(self._settings), encoding="utf-8")

    def prepare(self) -> None:
        assert self._external is not None and isinstance(self._ensemble, ModelEnsemble)
        done = self._experiment.scorer.statistics.cycles_done
        if done < self._keys.cycles:
            self._external.cycle = done + 1
            with self._domain.comm.together():
                for trajectory, state in zip(
                    self._ensemble.trajectories, self._ensemble.states, strict=True
                ):
                    self._external.prepare(
                        trajectory, state, self._experiment.schedule.time_s(done), self._keys.window
                    )
            self._terminal.say(
                f"The folders in {self.folder.path / 'work'} are ready for the forecasts of cycle"
                f" {done + 1}."
            )

    def cycle(self, once: bool) -> None:
        experiment = self._experiment
        clock = self._domain.clock
        scored_s = 0.0
        with self._terminal.progress(experiment.scorer.statistics, self._keys.cycles) as advance:
            for cycle in range(experiment.scorer.statistics.cycles_done + 1, self._keys.cycles + 1):
                if self._external:
                    self._external.cycle = cycle
                finished = experiment.run_cycle()
                advance(finished.log)
                save = self.pace.save_now(cycle) or once
                archive = self._keys.archive_cycles and cycle % self._keys.archive_cycles == 0
                with clock.phase("io"):
                    self._writer.write(finished, save, bool(archive))
                    state = finished.state
                    del finished  # its moments and observations make room for whole members
                    if save:
                        time_s = experiment.schedule.time_s(cycle)
                        save_analysis(self._domain.comm, self.folder, self._ensemble, state, time_s)
                        self._checkpoint()
                    if once or self.pace.reason or cycle == self._keys.cycles:
                        break
                    del state
                    gc.collect(0)  # a model's circular garbage may hold whole states
                    if self._domain.comm.any(save or clock.elapsed_s - scored_s > _SCORES_EVERY_S):
                        self._writer.summarise(progress_of(experiment))
                        scored_s = clock.elapsed_s

    def _checkpoint(self) -> None:
        domain, paths = self._domain, self._experiment.supply.paths_read
        domain.share_notices()
        with domain.comm.together():
            if self._record:
                self._record.note(paths)
                if not self._restart:
                    self.folder.write_json(_RECORD, self._record.as_json())
        paths.clear()
        if self._restart:
            self._restart.save(self._experiment.scorer.statistics, self._record)

    def _check_memory(self) -> None:
        limit_gb = self._keys.memory_limit_gb
        if (
            limit_gb
            and (peak := max(self._domain.comm.allgather(peak_memory_bytes()))) > limit_gb * 1e9
        ):
            self._domain.warnings.add(
                f"A rank took {peak / 1e9:.2f} GB, more than cycle.memory_limit_gb. The program,"
                " the observations and one whole field stay in memory, and a fast step can pass the"
                " limit for a moment. Use more ranks, or raise the limit."
            )

    def finish(self) -> dict[str, Any]:
        self._check_memory()
        progress = progress_of(self._experiment)
        summary = progress.summary
        if summary["cycles_done"]:
            self._writer.summarise(progress)
            self._writer.finish()
            self._terminal.close(summary, self.folder.path, self.pace.reason)
        self._domain.comm.barrier()
        return summary
