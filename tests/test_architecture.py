"""Imports run one way, and nothing reaches past a door."""

import ast

from letkf.config.doors import METHOD
from tests.support.runs import ROOT

# Each may import only those before it. docs/architecture.md says what they hold.
LAYERS = [
    *(
        "errors",
        "constants",
        "times",
        "calendars",
        "units",
        "randomness",
        "limits",
        "plugins",
        "text",
        "records",
        "host_memory",
        "quantities",
    ),
    *(
        "kernels",
        "grid",
        "derivation",
        "parallel",
        "config",
        "conventions",
        "observations",
        "io",
        "models",
        "diagnostics",
    ),
    *(
        "context",
        "solver",
        "forecast",
        "departures",
        "analysis",
        "methods",
        "components",
        "products",
    ),
    *("preflight", "runner", "planning", "tuning", "api", "commands", "cycle", "__main__"),
]


def imports():
    for path in (ROOT / "letkf").rglob("*.py"):
        layer = path.relative_to(ROOT / "letkf").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())) if layer != "__init__" else ():
            if isinstance(node, ast.Import | ast.ImportFrom):
                yield path, layer, (getattr(node, "module", None) or node.names[0].name).split(".")


def test_no_layer_imports_a_later_one():
    wrong = [
        (path.name, name)
        for path, layer, name in imports()
        if name[0] == "letkf" and name[1:] and LAYERS.index(name[1]) > LAYERS.index(layer)
    ]
    assert wrong == []


def test_mpi_and_numba_each_have_one_home():
    homes = {(name[0], layer) for _, layer, name in imports() if name[0] in ("mpi4py", "numba")}
    assert homes == {("mpi4py", "parallel"), ("numba", "kernels")}


def test_only_the_ways_in_import_a_method_or_a_component():
    users = {
        layer
        for _, layer, name in imports()
        if name[:2] in (["letkf", "methods"], ["letkf", "components"])
    }
    assert users == {"methods", "api"}  # `previous_inflation` is an argument for one component


def test_nothing_asks_which_method_is_running():
    asking = {
        path.name
        for path in (ROOT / "letkf").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Compare)
        and any(getattr(part, "value", None) in list(METHOD.built_in) for part in ast.walk(node))
    }
    assert asking == {"report.py"}  # it reads files of the first release, which have only the name


def test_a_stage_gets_its_own_keys():
    """Before the runner, only the modules that pick those keys out know all the settings."""
    knowing = {
        f"{layer}/{path.name}"
        for path, layer, name in imports()
        if name == ["letkf", "config", "settings"]
        and LAYERS.index("config") < LAYERS.index(layer) < LAYERS.index("preflight")
    }
    assert {name for name in knowing if not name.endswith("/keys.py")} == {
        "context/from_settings.py"
    }
