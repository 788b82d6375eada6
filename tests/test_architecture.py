"""Imports run one way."""

import ast

from tests.support.runs import ROOT

# Each may import only those before it. docs/architecture.md says what they hold.
LAYERS = [
    *("errors", "constants", "times", "units", "randomness", "limits", "plugins", "text"),
    *("kernels", "grid", "parallel", "config", "observations", "io", "models", "diagnostics"),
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
    *("preflight", "runner", "api", "commands", "cycle", "__main__"),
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
