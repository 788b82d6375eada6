"""From a file's messages to rows."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import numpy as np

from letkf.config.groups.source_files import SourceFiles
from letkf.errors import InputError
from letkf.io.observations.bufr.decoding import Decoded, decode, expand
from letkf.io.observations.bufr.families import Family, family_of
from letkf.io.observations.bufr.gathering import gather
from letkf.io.observations.bufr.headings import name_elements
from letkf.io.observations.bufr.kinds import Kind
from letkf.io.observations.bufr.levels import Harvest
from letkf.io.observations.bufr.reports import Reports
from letkf.io.observations.bufr.sections import Form, Header, MessageError, read_header
from letkf.io.observations.bufr.template import Element, LayoutError, Template
from letkf.io.observations.bufr_messages import TABLES_CATEGORY, Message, find_messages
from letkf.io.observations.contents import Contents
from letkf.io.observations.selection import plain_key
from letkf.io.reader import InputFile, Reader
from letkf.plugins import import_eccodes

_WAITING_VALUES = 2_000_000  # enough to make NumPy's calls cheap, in 16 MB


class BufrReader(Reader):
    """A bulletin's heading may come before the first message."""

    source: SourceFiles
    in_parts = True

    def recognises(self, file: InputFile) -> bool:
        return bool(re.search(rb"BUFR...[\x02-\x04]", file.head, re.DOTALL))

    def read(self, file: InputFile) -> Contents:
        messages = find_messages(file.plain, file.path)
        if tables := next((m for m in messages if m.category == TABLES_CATEGORY), None):
            raise InputError(
                f"{file.path}: {tables.place} holds tables, so the file needs its own tables, as"
                " NCEP's do. Of such files only PREPBUFR is read. Convert this one to IODA or CSV."
            )
        types = self.source.types or self.source.variable
        asked = [plain_key(name) for name in types if "*" not in name]
        share = file.comm.share(file.plain.stat().st_size)
        with file.plain.open("rb") as stream:
            reading = _Reading(stream, file.path, asked)
            reading.check_tables(messages)
            for message in messages:
                if share.start <= message.offset < share.stop:
                    reading.take(message)
        reading.harvest()
        return gather(reading.rows, reading.left_out)


@dataclass
class _Batch:
    """The decoded messages of one form that wait to become rows."""

    template: Template | None  # None if ecCodes lacks its tables
    family: Family | None = None
    names: Sequence[Element] = ()
    messages: list[Decoded] = field(default_factory=list)
    ordinals: list[int] = field(default_factory=list)


class _Reading:
    def __init__(self, stream: BinaryIO, path: Path, asked: Sequence[str]) -> None:
        self._stream, self._path, self._asked = stream, path, asked
        self._eccodes = import_eccodes(path, "bufr")
        self._batches: dict[Form, _Batch] = {}
        self._decoded = self._harvested = 0  # counts of values
        self.rows: list[tuple[Kind, dict[str, np.ndarray]]] = []
        self.left_out: Counter[str] = Counter()

    @contextmanager
    def _bytes_of(self, message: Message) -> Iterator[bytes]:
        self._stream.seek(message.offset)
        try:
            yield self._stream.read(message.length)
        except MessageError as error:
            raise InputError(
                f"{self._path}: {message.place} is damaged: {error}. Fetch the file again, or cut"
                " that message out."
            ) from None

    def _batch(self, header: Header, data: bytes) -> _Batch:
        form = header.form
        if form not in self._batches:
            batch = _Batch(expand(self._eccodes, data, header))
            if batch.template:
                batch.family = family_of(batch.template, form, self._asked)
                batch.names = name_elements(batch.template)
            self._batches[form] = batch
        return self._batches[form]

    def check_tables(self, messages: Sequence[Message]) -> None:
        """Refuse a file in which every message needs tables that ecCodes lacks."""
        for message in messages:
            with self._bytes_of(message) as data:
                header = read_header(data)
                if not header.form.descriptors or self._batch(header, data).template:
                    return
        for form in self._batches:
            raise InputError(
                f"{self._path}: {messages[0].place} needs tables that ecCodes lacks (centre"
                f" {form.centre}, {form.label}), as do any others. Update ecCodes, or get that"
                " centre's local tables and name their folder in ECCODES_EXTRA_DEFINITION_PATH."
            )

    def take(self, message: Message) -> None:
        """Decode a message, or count it as left out."""
        with self._bytes_of(message) as data:
            header = read_header(data)
            form = header.form
            if not header.subsets or not form.descriptors:
                self.left_out["empty messages"] += 1
                return
            batch = self._batch(header, data)
            if not batch.template:
                why = f"that need tables which ecCodes lacks (centre {form.centre}, {form.label})"
            elif not batch.family:
                why = f"of a kind that letkf does not know ({form.label})"
            else:
                try:
                    decoded = decode(self._eccodes, data, header, batch.template, batch.names)
                    self._wait(batch, decoded)
                    return
                except LayoutError:
                    why = f"whose values do not fit their descriptors ({form.label})"
        self.left_out[f"messages {why}"] += 1

    def _wait(self, batch: _Batch, decoded: Decoded) -> None:
        batch.messages.append(decoded)
        batch.ordinals.append(self._decoded)
        self._decoded += len(decoded.values)
        if self._decoded - self._harvested > _WAITING_VALUES:
            self.harvest()

    def harvest(self) -> None:
        """Make rows of all messages that wait."""
        for batch in self._batches.values():
            if batch.messages and batch.template and batch.family:
                reports = Reports(batch.template, batch.messages, batch.ordinals)
                batch.messages, batch.ordinals = [], []
                harvest = Harvest(reports, self._asked)
                batch.family(harvest)
                self.rows += harvest.rows
                self.left_out += harvest.left_out
        self._harvested = self._decoded
