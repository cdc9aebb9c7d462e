"""The cache of compiled kernels. Compiling itself is done once, for the whole suite."""

import shutil
import tempfile

import pytest

from smlm_adcg.microscopy.kernels import cache as kernel_cache
from smlm_adcg.microscopy.kernels import loader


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


@pytest.mark.parametrize("source", ["kernels/loader.py", "kernels/layout/sizes.py"])
def test_other_source_code_has_another_file(monkeypatch, tmp_path, source):
    installed = kernel_cache.cache_file()
    copy = shutil.copytree(kernel_cache._KERNELS.parent, tmp_path / "microscopy")
    monkeypatch.setattr(kernel_cache, "_KERNELS", copy / "kernels")
    assert kernel_cache.cache_file() == installed
    (copy / source).write_bytes((copy / source).read_bytes() + b"\n")
    assert kernel_cache.cache_file() != installed


@pytest.mark.parametrize("fact", ["get_process_triple", "get_host_cpu_name"])
def test_another_kind_of_machine_has_another_file(monkeypatch, fact):
    monkeypatch.delenv("NUMBA_CPU_NAME", raising=False)
    native = kernel_cache.cache_file()
    monkeypatch.setattr(kernel_cache.llvm, fact, lambda: "another")
    assert kernel_cache.cache_file() != native
