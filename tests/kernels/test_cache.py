"""The cache of compiled code is never fatal and never stale."""

import errno
import importlib.util
import os
import subprocess
import sys

import pytest
from numba import int64
from numba.core import caching, config

from weber_dask._kernels import compiler
from weber_dask._kernels.cache import fingerprint
from weber_dask._kernels.compiler import compiled, routine

KERNEL = """
from weber_dask._kernels.compiler import inlined
from weber_dask._kernels.lanes import spread
from weber_dask._kernels.lanes import total

def shifted(x):
    return step(x) + SHIFT

def lanes():
    return total(spread(1.0))
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def load(tmp_path, cache):
    """Gives the kernel as a new process would find it, with a function and a constant from elsewhere."""

    def module(name, source):
        (tmp_path / f"{name}.py").write_text(source)
        spec = importlib.util.spec_from_file_location(name, tmp_path / f"{name}.py")
        spec.loader.exec_module(made := importlib.util.module_from_spec(spec))
        return made

    def load(factor=2, shift=1):
        own = sys.modules["kernel"] = module("kernel", KERNEL)
        own.step = own.inlined(module(f"times_{factor}", f"def step(x): return {factor} * x").step)
        own.SHIFT = shift
        return compiled(own.shifted)

    yield load
    sys.modules.pop("kernel", None)


def was_cached(kernel):
    assert kernel(10) == 21
    return bool(kernel.stats.cache_hits)


def flip_a_byte(content):
    middle = len(content) // 4
    return content[:middle] + bytes([content[middle] ^ 0xFF]) + content[middle + 1 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda _: b"", lambda content: content[:40], flip_a_byte])
def test_a_damaged_file_is_replaced(load, cache, suffix, damage):
    assert not was_cached(load())
    [path] = cache.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert not was_cached(load())
    assert was_cached(load())


def fill_the_disk(monkeypatch, method):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, method, fail)


def test_a_full_disk_only_means_compiling(load, monkeypatch):
    fill_the_disk(monkeypatch, "_open_for_write")
    assert not was_cached(load())
    assert routine(load().py_func, int64(int64))


def test_old_code_is_not_served_when_only_the_index_could_be_written(load, monkeypatch):
    assert load(factor=3)(10) == 31
    fill_the_disk(monkeypatch, "_save_data")
    assert not was_cached(load())
    assert not was_cached(load())


def test_functions_and_constants_from_other_files_are_in_the_key(load):
    assert [load()(10), load(factor=3)(10), load(factor=3, shift=2)(10)] == [21, 31, 32]


def test_nothing_else_is_in_the_key(load):
    first, second = load().py_func, load().py_func
    second.__globals__["UNUSED"] = 5
    assert fingerprint(first) == fingerprint(second)


@pytest.mark.skipif(not compiler.HAS_WIDE_REGISTERS, reason="needs a processor with two tile widths")
def test_processors_can_share_a_cache(load, cache, tmp_path):
    def width(**variables):
        script = "import kernel, weber_dask._kernels.compiler as c; print(c.compiled(kernel.lanes)())"
        variables |= {"NUMBA_CACHE_DIR": str(cache), "NUMBA_CPU_NAME": "generic"}
        command = [sys.executable, "-c", script]
        return float(subprocess.check_output(command, cwd=tmp_path, env=os.environ | variables))

    load()
    assert [width(NUMBA_CPU_FEATURES="+avx512f"), width()] == [32, 16]
    assert len(list(cache.rglob("*.nbi"))) == 2
