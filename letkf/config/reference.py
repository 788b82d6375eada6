"""The namelist reference, made from the schema."""

import ast
import inspect
import itertools
from collections.abc import Iterator, Mapping
from typing import Literal, get_args, get_origin

from letkf.config.base import Group
from letkf.config.namelist import format_value
from letkf.config.settings import CYCLE_SCHEMAS

_PREAMBLE = """# Namelist reference

This page is the output of `letkf reference`.

Paths are relative to the namelist. Durations are text with a unit: `'90s'`, `'30min'`, `'6h'`,
`'2d'`. Times are ISO 8601 text, in UTC unless they say otherwise. Horizontal distances are in km on
the sphere, else in the grid's units.

`--set group.key=value` replaces a key and needs no quotes; with nothing after `=` it removes the
key. For a group that repeats, `--set 'observations[2].use=monitor'` says which one.
"""


def _descriptions(schema: type[Group]) -> dict[str, str]:
    """Read only here, since parsing the sources would slow every start."""
    found = {}
    for base in reversed(schema.__mro__[: schema.__mro__.index(Group)]):
        body = ast.parse(inspect.getsource(base)).body[0].body  # type: ignore[attr-defined]
        for first, second in itertools.pairwise(body):
            if isinstance(first, ast.AnnAssign) and isinstance(second, ast.Expr):
                found[ast.unparse(first.target)] = " ".join(ast.literal_eval(second.value).split())
    return found


def _section(title: str, schema: type[Group]) -> Iterator[str]:
    yield from (f"## {title}", "", " ".join(str(schema.__doc__).split()), "")
    yield from ("| key | default | meaning |", "|---|---|---|")
    descriptions = _descriptions(schema)
    for key, entry in schema.model_fields.items():
        default = "" if entry.default in (None, ()) else f"`{format_value(entry.default)}`"
        meaning = descriptions[key].replace("|", "\\|")
        for option in (entry.annotation, *get_args(entry.annotation)):
            if get_origin(option) is Literal:
                meaning += f" One of {', '.join(f'`{choice}`' for choice in get_args(option))}."
        yield f"| `{key}` | {'required' if entry.is_required() else default} | {meaning} |"
    yield ""


def reference_page(models: Mapping[str, type[Group]]) -> str:
    """Markdown for every group, and for the parameters of the built-in `models`."""
    sections: dict[str, type[Group]] = {f"&{schema.group}": schema for schema in CYCLE_SCHEMAS}
    sections |= {f"&model name = '{name}'": schema for name, schema in models.items()}
    lines = (line for title, schema in sections.items() for line in _section(title, schema))
    return "\n".join([_PREAMBLE, *lines])
