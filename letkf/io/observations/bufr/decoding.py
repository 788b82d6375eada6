"""All that is asked of ecCodes: a form's descriptors, and a message's values as one array."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from letkf.io.observations.bufr.sections import Header, MessageError, blank_message
from letkf.io.observations.bufr.template import Element, Naming, Template

_OPERATOR_QUALIFIERS = 31  # the class of replication factors and bitmaps
_LOCAL_WIDTH_FOLLOWS = 206008  # after which ecCodes takes a descriptor that it does not know
_MOST_VALUES = 100_000_000  # compression lets a few damaged bytes claim thousands of millions


class Decoded(NamedTuple):
    """One message."""

    values: np.ndarray  # subset after subset, with ecCodes' number for a missing one
    runs: list[int]  # see `Template.runs`; of the first subset only if `copies` is above 1
    copies: int  # how many subsets share those runs
    texts: dict[int, list[str]]  # by descriptor, for each subset


@contextmanager
def _opened(eccodes: ModuleType, message: bytes) -> Iterator[Any]:
    handle = None
    try:
        handle = eccodes.codes_new_from_message(message)
        yield handle
    except eccodes.CodesInternalError as error:
        raise MessageError(f"it cannot be decoded ({error})") from None
    finally:
        if handle is not None:
            eccodes.codes_release(handle)


def _spans(eccodes: ModuleType, message: bytes, header: Header) -> dict[int, int]:
    """How many expanded descriptors the outermost delayed replications repeat, by their places.

    ecCodes lists a wrong number for 63 or more, so it is asked to expand up to each one's ends.
    """

    def expanded(count: int) -> int:
        if not count:
            return 0
        with _opened(eccodes, blank_message(message, header, codes[:count])) as handle:
            return int(eccodes.codes_get_size(handle, "expandedCodes"))

    codes, spans, at = header.form.codes, {}, 0
    while at < len(codes):
        stop = at + 1
        if codes[at] // 100000 == 1:
            is_delayed = codes[at] % 1000 == 0
            stop += codes[at] // 1000 - 100 + is_delayed
            if is_delayed and (stop - at > 30 or max(codes[at + 1 : stop], default=0) > 100000):
                start = expanded(at)
                spans[start] = expanded(stop) - start - 2
        at = stop
    return spans


def _namings(
    eccodes: ModuleType, message: bytes, header: Header, codes: Sequence[int]
) -> dict[int, Naming]:
    """From a blank message, since each use of `expandedAbbreviations` leaks 42 MB."""
    listed: list[int] = []
    for code in dict.fromkeys(codes):
        if code < 100000 and code // 1000 != _OPERATOR_QUALIFIERS:
            is_local = code // 1000 >= 48 or code % 1000 >= 192
            listed += [_LOCAL_WIDTH_FOLLOWS, code] if is_local else [code]
    namings: dict[int, Naming] = {}
    if not listed:
        return namings
    with _opened(eccodes, blank_message(message, header, listed)) as handle:
        eccodes.codes_set_long(handle, "unpack", 1)
        keys = eccodes.codes_bufr_keys_iterator_new(handle)
        while eccodes.codes_bufr_keys_iterator_next(keys):
            key = eccodes.codes_bufr_keys_iterator_get_name(keys)
            if (
                key.startswith("#")
                and "->" not in key
                and eccodes.codes_is_defined(handle, f"{key}->code")
            ):
                code, units = (eccodes.codes_get(handle, f"{key}->{a}") for a in ("code", "units"))
                namings[int(code)] = Naming(key.rpartition("#")[2], units)
        eccodes.codes_bufr_keys_iterator_delete(keys)
    return namings


def expand(eccodes: ModuleType, message: bytes, header: Header) -> Template | None:
    """The message's template, or None if ecCodes lacks a table for it."""
    with _opened(eccodes, message) as handle:
        try:
            codes = eccodes.codes_get_long_array(handle, "expandedCodes").tolist()
        except eccodes.CodesInternalError:
            return None
    spans = _spans(eccodes, message, header) if len(codes) > 64 else {}
    return Template(codes, _namings(eccodes, message, header, codes), spans)


def _texts(eccodes: ModuleType, handle: Any, key: str, header: Header) -> list[str]:
    """Each subset's first text of that name."""
    if header.compressed or header.subsets == 1:
        texts = eccodes.codes_get_string_array(handle, f"#1#{key}")
        return texts if len(texts) == header.subsets else texts[:1] * header.subsets
    texts = eccodes.codes_get_string_array(handle, key)
    if len(texts) == header.subsets:
        return texts
    return [
        eccodes.codes_get_string_array(handle, f"/subsetNumber={subset + 1}/{key}")[0]
        for subset in range(header.subsets)
    ]


def decode(
    eccodes: ModuleType,
    message: bytes,
    header: Header,
    template: Template,
    names: Sequence[Element],
) -> Decoded:
    """All numbers, and the texts of `names`, which lie in no replication."""
    with _opened(eccodes, message) as handle:
        eccodes.codes_set_long(handle, "skipExtraKeyAttributes", 1)
        eccodes.codes_set_long(handle, "unpack", 1)
        if header.compressed and eccodes.codes_get_size(handle, "numericValues") > _MOST_VALUES:
            raise MessageError(f"it claims over {_MOST_VALUES:,} values")
        values = eccodes.codes_get_double_array(handle, "numericValues")
        texts = {name.code: _texts(eccodes, handle, name.naming.key, header) for name in names}
    if header.compressed and not template.is_fixed:
        runs = template.runs(values[: len(values) // header.subsets], 1)
        return Decoded(values, runs, header.subsets, texts)
    return Decoded(values, template.runs(values, header.subsets), 1, texts)
