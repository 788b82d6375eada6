"""Where compiled kernels are kept."""

from pathlib import Path

from letkf.kernels import jit


def test_a_read_only_install_caches_kernels_in_the_home_folder(monkeypatch, tmp_path):
    Path("package").write_text("a file, in which no folder can be made")
    monkeypatch.setattr(jit, "_KERNELS", tmp_path / "package")
    monkeypatch.setattr(jit.numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    assert jit._cache_root.__wrapped__() == tmp_path / "home/letkf"
