"""Decoding some of a file's messages with earth2bufr."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from letkf.errors import InputError, printable
from letkf.io.observations.bufr_messages import Message
from letkf.io.observations.contents import Contents
from letkf.io.observations.prepbufr.codes import MESSAGE_TYPES
from letkf.io.observations.prepbufr.nesting import Records
from letkf.io.observations.prepbufr.reports import report_contents, unread
from letkf.io.reader import InputFile

_MESSAGES_AT_ONCE = 128
_CENTURY_BYTE = 25  # NCEP's own, in edition 3
_REMEDY = "Fetch the file again, or cut that message out."


def import_decoder(path: Path) -> ModuleType:
    """earth2bufr, on one thread, since the other cores belong to other ranks."""
    try:
        import earth2bufr
        import pyarrow  # noqa: F401
    except ImportError:
        raise InputError(
            f"{path}: reading PREPBUFR needs earth2bufr. Install it with:"
            ' pip install "letkf[prepbufr]"'
        ) from None
    earth2bufr.set_num_threads(1)
    return earth2bufr


def decoded(
    decoder: ModuleType, file: InputFile, tables: Sequence[Message], data: Sequence[Message]
) -> list[Contents]:
    """The observations in some messages that follow one set of tables."""
    messages, centuries = [*tables, *data], []
    # The decoder takes only a whole file.
    with tempfile.NamedTemporaryFile(prefix="letkf-") as part, file.plain.open("rb") as stream:
        for message in messages:
            stream.seek(message.offset)
            part.write(content := stream.read(message.length))
            centuries.append(content[_CENTURY_BYTE])
        part.flush()
        try:
            _check_lengths(decoder, part.name)
            with decoder.open_bufr(part.name, strict=False) as source:
                return list(_pieces(source, messages, centuries, file.path))
        except InputError:
            raise
        except KeyError as error:
            raise InputError(
                f"{file.path}: the tables from {tables[0].place} on are damaged, or not those of"
                f" PREPBUFR: an element is missing ({printable(str(error))}). Fetch the file again."
            ) from None
        except BaseException as error:
            # A panic in Rust is no Exception.
            if not isinstance(error, ValueError) and type(error).__name__ != "PanicException":
                raise
            raise _refusal(str(error), messages, file.path) from None


def _check_lengths(decoder: ModuleType, name: str) -> None:
    """Only strict decoding notices a report that overruns.

    It is kept from the stations' names, in which real files have stray characters.
    """
    with decoder.open_bufr(name, strict=True) as source:
        for _ in source.iter_batches(
            messages_per_batch=_MESSAGES_AT_ONCE, projection=["TYP"], projection_missing="skip"
        ):
            pass


def _refusal(cause: str, messages: Sequence[Message], path: Path) -> InputError:
    """The decoder's complaint, with the message's place in the user's file."""
    if found := re.match(r"Source BUFR message (group )?(\d+)[.\d]*: ", cause):
        place = messages[int(found[2])].place + " or one soon after it" * bool(found[1])
        return InputError(
            f"{path}: {place} cannot be decoded ({printable(cause[found.end() :])}), so it or its"
            f" tables are damaged. {_REMEDY}"
        )
    return InputError(
        f"{path}: the messages from {messages[0].place} on cannot be decoded ({printable(cause)}),"
        " so they or their tables are damaged. Fetch the file again."
    )


def _pieces(
    source: Any, messages: Sequence[Message], centuries: Sequence[int], path: Path
) -> Iterator[Contents]:
    import pyarrow

    headers, names = source.info.messages, {}
    if len(headers) != len(messages):
        raise ValueError(f"{len(headers)} of {len(messages)} were found")
    cycle_s = np.full(len(headers), np.nan)
    for header in source.info.data_messages:
        k = header.source_message_index
        cycle_s[k] = _cycle_s(header, centuries[k], messages[k], path)
    if np.isnan(cycle_s).all():
        return
    for batch in source.iter_batches(messages_per_batch=_MESSAGES_AT_ONCE):
        reports = Records.of(pyarrow.StructArray.from_arrays(batch.columns, batch.schema.names))
        if not len(reports):
            continue
        index = reports["_source_message_index"].astype(np.intp)
        descriptors = headers[index[0]].descriptors
        if descriptors not in names:
            names[descriptors] = _message_type(source.source_structure(int(index[0])), descriptors)
        if (name := names[descriptors]) in MESSAGE_TYPES:
            yield report_contents(reports, cycle_s[index], MESSAGE_TYPES[name])
        else:
            yield unread(printable(name), len(reports))


def _message_type(structure: dict[str, Any], descriptors: Sequence[str]) -> str:
    """Its mnemonic, since the numbers of the message types have changed over the years."""
    mnemonics = {s["descriptor"]: s["mnemonic"] for s in structure["active_sequences"]}
    return next((str(mnemonics[d]) for d in descriptors if d in mnemonics), "without a name")


def _cycle_s(header: Any, century: int, message: Message, path: Path) -> float:
    year = header.year
    if header.edition < 4:
        year %= 100
        if 19 <= century <= 21:
            year = 100 * (century - 1) + (year or 100 * (century < 21))
        else:
            year += 1900 if year > 40 else 2000  # as NCEP's library reads it
    try:
        clock = (year, header.month, header.day, header.hour, header.minute)
        return datetime(*clock, tzinfo=UTC).timestamp()
    except ValueError:
        raise InputError(
            f"{path}: {message.place} is damaged: its date is not valid. {_REMEDY}"
        ) from None
