"""The namelist reference, made from the declarations of the keys."""

import ast
import inspect
import itertools
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Literal, get_args, get_origin

from letkf.config.base import Group
from letkf.config.doors import METHOD
from letkf.config.features import OF_METHODS, OF_RUNS
from letkf.config.heeding import heeds
from letkf.config.keys import Binding, IdleIf, Keys, Needs, conditions_on
from letkf.config.namelist import format_value
from letkf.config.parts import Part, is_ours, schemas_of
from letkf.config.settings import CYCLE_SCHEMAS, Settings

_PREAMBLE = """# Namelist reference

This page is the output of `letkf reference`.

Paths are relative to the namelist. Durations are text with a unit: `'90s'`, `'30min'`, `'6h'`,
`'2d'`. Times are ISO 8601 text, in UTC unless they say otherwise. Horizontal distances are in km on
the sphere, else in the grid's units.

`--set group.key=value` replaces a key and needs no quotes; with nothing after `=` it removes the
key. For a group that repeats, `--set 'observations[2].use=monitor'` says which one.

A key that is set and has no effect is warned of. Where ignoring it would change the meaning of the
run, it is refused. The column "conditions" says when.
"""
_VARIANTS = (
    "Each declares what it honours. Some values of a method's keys narrow that, as a sample"
    " `covariance` and a `weight_stride` do, and a refusal then says so."
)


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


def _listed(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _conditions(settings: Settings, schema: type[Group], key: str) -> str:
    """With which methods, and in which runs, a key has an effect."""
    sentences = []
    if issubclass(schema, Keys) and is_ours(schema):
        methods = _methods(settings)
        others = [kind for kind in settings.classes.values() if kind not in methods.values()]
        heeding = [name for name, kind in methods.items() if heeds(kind, others, schema.group, key)]
        if len(heeding) < len(methods):
            refused = "; other methods refuse it" * bool(conditions_on(schema, key, Binding))
            sentences.append(f"For {_listed(heeding)}{refused}.")
    needs = conditions_on(schema, key, Needs)
    idle = [condition.reason for condition in conditions_on(schema, key, IdleIf)]
    idle += [OF_RUNS[need.feature] for need in needs if not need.binding]
    sentences += [f"No effect if {', or if '.join(idle)}."] * bool(idle)
    sentences += [f"Refused if {OF_RUNS[need.feature]}." for need in needs if need.binding]
    sentences += ["May change at a restart."] * settings.free_to_change(schema, key)
    return " ".join(sentences)


def _methods(settings: Settings) -> dict[str, type[Part]]:
    return {name: kind for (door, name), kind in settings.classes.items() if door == METHOD.name}


def _section(settings: Settings, title: str, schemas: Sequence[type[Group]]) -> Iterator[str]:
    """A group's keys, each as the first of our classes declares it, and the first of a user's."""
    about = next(filter(None, (s.__doc__ for s in schemas)), "")
    yield from (f"## {title}", "", " ".join(about.split()), "")
    yield from ("| key | default | meaning | conditions |", "|---|---|---|---|")
    first: dict[tuple[str, bool], type[Group]] = {}
    for schema in schemas:
        for key in schema.model_fields:
            first.setdefault((key, is_ours(schema)), schema)
    for (key, _), schema in first.items():
        entry, meaning = schema.model_fields[key], _meaning(schema, key).replace("|", "\\|")
        default = "required"
        if not entry.is_required():
            value = entry.get_default(call_default_factory=True)
            default = "" if value in (None, (), []) else f"`{format_value(value)}`"
        yield f"| `{key}` | {default} | {meaning} | {_conditions(settings, schema, key)} |"
    yield ""


def _features(settings: Settings) -> Iterator[str]:
    methods = _methods(settings)
    yield from ("## Methods", "", f"The methods are {_listed(methods)}. {_VARIANTS}", "")
    yield from ("| feature | meaning | honoured by |", "|---|---|---|")
    for feature, meaning in OF_METHODS.items():
        honouring = (name for name, kind in methods.items() if feature in kind.honours)
        yield f"| `{feature}` | {meaning} | {_listed(honouring)} |"
    yield ""


def reference_page(settings: Settings, models: Mapping[str, type[Group]]) -> str:
    """Markdown for every key that `settings` could have, and for the built-in `models`."""
    sections: dict[str, list[type[Group]]] = {}
    for schema in (*CYCLE_SCHEMAS, *schemas_of(*settings.classes.values())):
        sections.setdefault(f"&{schema.group}", []).append(schema)
    sections |= {f"&model name = '{name}'": [schema] for name, schema in models.items()}
    lines = (line for section in sections.items() for line in _section(settings, *section))
    return "\n".join([_PREAMBLE, *lines, *_features(settings)])
