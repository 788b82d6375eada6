"""The keys of a source that turn out to have nothing to act on in its files."""

from collections.abc import Iterator, Sequence

import numpy as np

from letkf.config.groups.observations import SourceSettings
from letkf.config.parts import declarations
from letkf.io.observations.contents import Contents
from letkf.io.reader import Reader


def idle_on_file(contents: Contents, source: SourceSettings) -> dict[str, str]:
    """By key, the reason. It looks at a file as it was read."""
    table = contents.table
    found = {
        "qc_limit": (
            "it has no quality flags",
            source.qc_limit is not None and contents.qc is None,
        ),
        "evaluate_only": (
            "it marks no observations so",
            source.evaluate_only != "monitor"
            and (contents.evaluate_only is None or not contents.evaluate_only.any()),
        ),
        "use_hx": ("it has no H(x)", not source.use_hx and not table.hx.shape[1]),
        "error_std": (
            "it gives its own errors; error_scale changes those",
            source.error_std and not np.isnan(table.error_std).any(),
        ),
        "blacklist": (
            "it names no stations",
            (source.blacklist or source.blacklist_file) and (table.station == b"").all(),
        ),
    }
    reasons = {key: reason for key, (reason, idle) in found.items() if idle}
    return contents.idle_keys | reasons if len(table) else {}


def keys_of_other_formats(readers: Sequence[Reader]) -> Iterator[str]:
    """Those that are set, and that only readers declare which have recognised no file so far."""

    def declared(used: bool) -> list:
        chosen = (reader for reader in readers if reader.used == used)
        return [getattr(r, entry.attribute) for r in chosen for entry in declarations(type(r))]

    heeded = {*SourceSettings.model_fields, *(key for keys in declared(True) for key in dict(keys))}
    for keys in declared(False):
        for key, entry in type(keys).model_fields.items():
            if (
                key not in heeded
                and key in keys.model_fields_set
                and getattr(keys, key) != entry.default
            ):
                yield key
