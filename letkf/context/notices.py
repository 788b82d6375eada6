"""The warnings of a run."""

from collections.abc import Callable

from letkf.parallel.communicator import Communicator


class Warnings:
    """Each subject is warned of once. `show` is called on the rank that speaks to the user."""

    def __init__(self, show: Callable[[str], None]) -> None:
        self._show = show
        self.by_subject: dict[str, str] = {}

    def add(self, message: str, subject: str | None = None) -> None:
        """Warn, unless that has been done for the subject (by default, the message itself)."""
        if (subject or message) not in self.by_subject:
            self.by_subject[subject or message] = message
            self._show(message)

    def share(self, comm: Communicator) -> None:
        """Bring in what only other ranks have noticed."""
        for theirs in comm.allgather(self.by_subject):
            for subject, message in theirs.items():
                self.add(message, subject)
