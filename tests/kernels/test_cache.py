"""Where compiled kernels are kept."""

import os
from pathlib import Path

import pytest

from letkf.kernels import jit
from tests.support.runs import command


def test_a_read_only_install_caches_kernels_in_the_home_folder(monkeypatch, tmp_path):
    Path("package").write_text("a file, in which no folder can be made")
    monkeypatch.setattr(jit, "_KERNELS", tmp_path / "package")
    monkeypatch.setattr(jit.numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    assert jit._cache_root.__wrapped__() == tmp_path / "home/letkf"


@pytest.mark.slow
@pytest.mark.parametrize("pattern", ["*.nbc", "*.nbi", "*.json"])
def test_a_damaged_cache_mends_itself(pattern):
    Path("twice.py").write_text(
        "from letkf.kernels.jit import kernel\n@kernel\ndef twice(x): return 2 * x\n"
        "print(twice(21), sum(twice.stats.cache_hits.values()))"
    )

    def printed():
        return command("twice.py", env=os.environ | {"NUMBA_CACHE_DIR": "cache"}).stdout.split()

    assert printed() == ["42", "0"]
    (path,) = Path("cache").rglob(pattern)
    path.write_bytes(path.read_bytes()[:-20] + bytes(20))
    assert printed() == ["42", "0"] and printed() == ["42", "1"]
