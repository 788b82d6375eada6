"""The reader of PREPBUFR files."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

from letkf.errors import InputError
from letkf.io.observations.bufr_messages import TABLES_CATEGORY, Message, find_messages
from letkf.io.observations.contents import Contents
from letkf.io.observations.pieces import joined, share_by_size
from letkf.io.observations.prepbufr.codes import WORST_USABLE_MARK
from letkf.io.observations.prepbufr.decoding import decoded, import_decoder
from letkf.io.reader import InputFile, Reader

# After any record mark, section 3 describes NCEP's tables, or a subset that begins with its length.
_FIRST_MESSAGE = re.compile(
    rb".{0,16}BUFR...[\x02-\x04].{18,40}?"
    rb"(\x43\x00\x1f\x01\x00\x01\x00\x02\x00\x03|\x80\x3f\x00[\xf0-\xff].\x42\x00\x1f\x01)",
    re.DOTALL,
)
_OWN_ELEMENTS = (rb"0\d{5}TYP ", rb"0\d{5}DHR ", rb"0\d{5}XOB ")


class PrepbufrReader(Reader):
    """Takes every BUFR file in NCEP's own layout, and refuses those that are no PREPBUFR."""

    in_parts = True

    def recognises(self, file: InputFile) -> bool:
        return _FIRST_MESSAGE.match(file.head) is not None

    def read(self, file: InputFile) -> Contents:
        messages = find_messages(file.plain, file.path)
        runs = [list(run) for _, run in groupby(messages, lambda m: m.category == TABLES_CATEGORY)]
        if messages[0].category != TABLES_CATEGORY:
            raise InputError(
                f"{file.path}: this is NCEP's BUFR without the tables that should come before"
                f" {messages[0].place}. If it was cut from a PREPBUFR file, put that file's first"
                " messages (of category 11) before it."
            )
        for tables in runs[::2]:
            _check_tables(file, tables)
        decoder = import_decoder(file.path)
        data = [message for run in runs[1::2] for message in run]
        mine = set(data[share_by_size([message.length for message in data], file.comm)])
        pieces = []
        # Files that were joined with `cat` have tables before each one's data.
        for tables, run in zip(runs[::2], runs[1::2], strict=False):
            if part := [message for message in run if message in mine]:
                pieces += decoded(decoder, file, tables, part)
        return replace(joined(pieces), timed=True, qc_limit=WORST_USABLE_MARK)


def _check_tables(file: InputFile, tables: Sequence[Message]) -> None:
    with file.plain.open("rb") as stream:
        stream.seek(tables[0].offset)
        text = stream.read(tables[-1].offset + tables[-1].length - tables[0].offset)
    if all(re.search(element, text) for element in _OWN_ELEMENTS):
        return
    if dump := re.search(rb"NC\d{6}", text):
        raise InputError(
            f"{file.path}: this is one of NCEP's dump files (with the message type"
            f" {dump.group().decode()}), not PREPBUFR, and its local tables are not read. Give the"
            " cycle's PREPBUFR file, or WMO's BUFR."
        )
    raise InputError(
        f"{file.path}: the tables from {tables[0].place} on lack TYP, DHR or XOB. This is NCEP's"
        " BUFR but not PREPBUFR, or it is cut short or damaged. Give a whole PREPBUFR file."
    )
