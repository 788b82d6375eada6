"""When to save a checkpoint, and when to stop early."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from letkf.config.groups.cycle import CycleSettings
from letkf.context.domain import Domain

_SIGNALS = (signal.SIGTERM, signal.SIGUSR1)
_MARGIN = 1.5  # the next cycle, with its checkpoint, may take this much longer than the last


class Pace:
    """All ranks reach the same decision, whichever of them got a signal or has the later clock."""

    def __init__(self, domain: Domain, keys: CycleSettings) -> None:
        self._domain, self._keys, self._signalled = domain, keys, False
        self._cycle_began_s = self._saved_s = domain.clock.elapsed_s
        self.reason: str | None = None

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Take SIGTERM and SIGUSR1 as a request to stop after the cycle."""

        def note(*_: object) -> None:
            self._signalled = True

        usable = self._domain.coupling and threading.current_thread() is threading.main_thread()
        previous = {number: signal.signal(number, note) for number in _SIGNALS if usable}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def save_now(self, cycle: int) -> bool:
        """Called after each cycle. If the run is also to stop early, `reason` then says why."""
        keys = self._keys
        now_s = self._domain.clock.elapsed_s
        late = (
            keys.wall_time is not None
            and now_s + _MARGIN * (now_s - self._cycle_began_s) > keys.wall_time
        )
        due = now_s - self._saved_s >= keys.checkpoint_interval
        signalled, late, due = self._domain.comm.sum(
            np.array([self._signalled, late, due], dtype=np.int64)
        ).tolist()
        if cycle < keys.cycles and (signalled or late):
            self.reason = "a signal" if signalled else "cycle.wall_time"
        counted = keys.checkpoint_cycles and cycle % keys.checkpoint_cycles == 0
        save = bool(self.reason or due or counted or cycle == keys.cycles)
        self._cycle_began_s = now_s
        self._saved_s = now_s if save else self._saved_s
        return save
