"""Parts of a user's own, in a file beside the namelist."""

import re
import sys
import textwrap
from importlib import invalidate_caches
from pathlib import Path

from tests.support.runs import ROOT


def write_module(name, source):
    Path(f"{name}.py").write_text(textwrap.dedent(source))
    sys.modules.pop(name, None)  # another test's
    invalidate_caches()


def own(source):
    """As mine.py, with the usual imports."""
    write_module("mine", "import numpy as np\nimport letkf\n" + textwrap.dedent(source))


def from_manual(name):
    """Write an example of docs/extending.md here, and return its namelist."""
    page = (ROOT / "docs/extending.md").read_text()
    source, namelist = (
        re.search(rf"^{start}\n.*?(?=^```)", page, re.DOTALL | re.MULTILINE)[0]
        for start in (f"# {name}.py", f"! {name}.nml")
    )
    assert len(source.splitlines()) < 60
    write_module(name, source)
    return namelist
