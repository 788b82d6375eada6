"""The namelist reference, made from the declarations of the keys."""

import ast
import inspect
import itertools
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, get_args, get_origin

from letkf.config.base import Group
from letkf.config.namelist import format_value
from letkf.config.parts import schemas_of
from letkf.config.settings import CYCLE_SCHEMAS, Settings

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
        source = textwrap.dedent(inspect.getsource(base))
        body = ast.parse(source).body[0].body  # type: ignore[attr-defined]
        for first, second in itertools.pairwise(body):
            if isinstance(first, ast.AnnAssign) and isinstance(second, ast.Expr):
                found[ast.unparse(first.target)] = " ".join(ast.literal_eval(second.value).split())
    return found


def _meaning(schema: type[Group], key: str) -> str:
    meaning = _descriptions(schema).get(key, "")
    annotation = schema.model_fields[key].annotation
    for option in (annotation, *get_args(annotation)):
        if get_origin(option) is Literal:
            meaning += f" One of {', '.join(f'`{choice}`' for choice in get_args(option))}."
    return meaning


def _section(title: str, schemas: Sequence[type[Group]]) -> Iterator[str]:
    """A group's keys, each as the first of its classes declares it."""
    yield from (f"## {title}", "", " ".join((schemas[0].__doc__ or "").split()), "")
    yield from ("| key | default | meaning |", "|---|---|---|")
    for key in dict.fromkeys(key for schema in schemas for key in schema.model_fields):
        schema = next(schema for schema in schemas if key in schema.model_fields)
        entry, meaning = schema.model_fields[key], _meaning(schema, key).replace("|", "\\|")
        default = entry.get_default(call_default_factory=True)
        default = "" if default in (None, (), []) else f"`{format_value(default)}`"
        yield f"| `{key}` | {'required' if entry.is_required() else default} | {meaning} |"
    yield ""


def reference_page(settings: Settings, models: Mapping[str, type[Group]]) -> str:
    """Markdown for every key that `settings` could have, and for the built-in `models`."""
    sections: dict[str, list[type[Group]]] = {}
    for schema in (*CYCLE_SCHEMAS, *schemas_of(*settings.classes.values())):
        sections.setdefault(f"&{schema.group}", []).append(schema)
    sections |= {f"&model name = '{name}'": [schema] for name, schema in models.items()}
    lines = (line for title, schemas in sections.items() for line in _section(title, schemas))
    return "\n".join([_PREAMBLE, *lines])
