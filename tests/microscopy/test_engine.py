"""The cache of compiled kernels. Compiling itself is done once, for the whole suite."""

import shutil
import subprocess
import sys
import tempfile

import pandas as pd
import pytest

from smlm_adcg import localize
from smlm_adcg.microscopy.kernels import cache as kernel_cache
from smlm_adcg.microscopy.kernels import loader
from smlm_adcg.microscopy.simulation import Scene, simulate


@pytest.fixture
def compilations(tmp_path, monkeypatch):
    """A fresh process's state, with empty caches. The list grows by one for each compilation."""
    loader.prepare()
    code, calls = kernel_cache.read_cache(), []
    monkeypatch.setattr(loader, "_compile", lambda: calls.append(1) or code)
    monkeypatch.setattr(loader, "_loaded", {})
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("ADCG_CACHE_DIR", str(tmp_path / "cache"))
    return calls


def start_again():
    said = []
    loader._loaded.clear()
    loader.prepare(said.append)
    return said


def test_compilation_is_announced_and_done_once(compilations):
    assert "Compiling" in start_again()[0]
    assert start_again() == []
    assert len(compilations) == 1


def test_a_damaged_cache_is_compiled_again(compilations):
    start_again()
    file = kernel_cache.cache_file()
    file.write_bytes(file.read_bytes()[:-100])
    start_again()
    start_again()
    assert len(compilations) == 2


def test_a_cache_folder_that_cannot_be_made_falls_back_on_the_temporary_one(compilations, tmp_path):
    (tmp_path / "cache").write_text("in the way")
    start_again()
    start_again()
    assert len(compilations) == 1


def test_another_processor_has_another_file(monkeypatch):
    native = kernel_cache.cache_file()
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    assert kernel_cache.cache_file() != native


@pytest.mark.parametrize("source", ["kernels/loader.py", "kernels/layout.py"])
def test_other_source_code_has_another_file(monkeypatch, tmp_path, source):
    installed = kernel_cache.cache_file()
    copy = shutil.copytree(kernel_cache._KERNELS.parent, tmp_path / "microscopy")
    monkeypatch.setattr(kernel_cache, "_KERNELS", copy / "kernels")
    assert kernel_cache.cache_file() == installed
    (copy / source).write_bytes((copy / source).read_bytes() + b"\n")
    assert kernel_cache.cache_file() != installed


def test_the_file_follows_the_processors_features_and_not_its_clock(monkeypatch, tmp_path):
    monkeypatch.delenv("NUMBA_CPU_NAME", raising=False)
    monkeypatch.setattr(kernel_cache, "_CPU_INFO", tmp_path / "cpuinfo")

    def file_for(clock, flags):
        (tmp_path / "cpuinfo").write_text(f"model\t: 1\ncpu MHz\t: {clock}\nflags\t: {flags}\n\nmodel\t: 1\n")
        return kernel_cache.cache_file()

    assert file_for(2000, "sse avx2") == file_for(3100, "sse avx2") != file_for(2000, "sse")


def test_a_system_that_refuses_the_library_gets_the_same_table(compilations, monkeypatch):
    def refuse(code):
        raise PermissionError

    movie, _ = simulate(Scene(frames=12, density_per_um2=2.0))
    expected = localize(movie, pixel_size_nm=100)
    monkeypatch.setattr(loader, "_load_library", refuse)
    start_again()
    assert "engine" in loader._loaded
    pd.testing.assert_frame_equal(localize(movie, pixel_size_nm=100), expected, check_exact=True)


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("ld"), reason="needs Linux and a linker")
def test_a_run_does_not_load_llvm():
    loader.prepare()
    script = f"import sys, {loader.__name__} as e; e.prepare(); sys.exit('llvmlite.binding' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
