"""Kernels where LLVM refuses the hand-written loops, and where the cache is of no use."""

import errno
import importlib.util
import inspect
import sys

import numba
import numpy as np
import pytest
from numba.core import caching, cgutils

from dblock.errors import DblockWarning
from dblock.linalg.product import kernel as product
from dblock.methods.pabm import omp_kernel
from dblock.runtime import compiled, sources


def test_plain_loops_give_the_bits_of_those_that_fail_to_compile(monkeypatch):
    def results():
        # Numba remembers what it has chosen, so each is defined again.
        add_line, correlate = (
            compiled.hand_written(plain)(inspect.unwrap(tuned))
            for plain, tuned in [
                (product._add_line_plainly, product._add_line),
                (omp_kernel._correlate_plainly, omp_kernel._correlate),
            ]
        )

        @numba.njit
        def run(total, x, halves, factors, out, indices):
            add_line(total, x, 16, (0, 64), factors)
            add_line(total, halves, 0, (32, 96), factors)
            correlate(out, x.reshape(-1, 64), indices, x, (1, 4), 0)

        total, out = x[:32].copy(), np.ones((1, 64), np.float32)
        run(total, x, halves, (x[5], x[6]), out, np.array([3, 0, 2, 1], np.int32))
        return np.append(total, out)

    x = np.random.default_rng(0).normal(size=256).astype(np.float32)
    halves = product.upper_halves(x.view(np.uint32).reshape(1, -1)).ravel()
    tuned, declare = results(), cgutils.get_or_insert_function

    def refuse(module, kind, name):
        if name.startswith("llvm.fmuladd"):
            raise RuntimeError("LLVM IR parsing error")
        return declare(module, kind, name)

    monkeypatch.setattr(cgutils, "get_or_insert_function", refuse)
    monkeypatch.setattr(compiled, "_fell_back", False)
    with pytest.warns(DblockWarning, match="plain ones are used") as said:
        assert results().tobytes() == tuned.tobytes()
    assert len(said) == 1


@pytest.fixture
def answer(tmp_path, monkeypatch):
    """``answer(n)`` is what a kernel gives, in a new module whose source returns n."""

    def run(number=None):
        if number is not None:
            source.write_text(f"def constant():\n    return {number}\n")
        spec = importlib.util.spec_from_file_location("cached_kernel", source)
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        monkeypatch.setitem(sys.modules, "cached_kernel", module)
        return compiled.kernel()(module.constant)()

    source = tmp_path / "cached_kernel.py"
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return run


def test_a_full_cache_neither_stops_a_kernel_nor_serves_an_older_one(answer, monkeypatch):
    def full(*_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    assert answer(1) == 1
    monkeypatch.setattr(caching.IndexDataCacheFile, "_save_data", full)
    assert [answer(22), answer()] == [22, 22]


def test_a_torn_cache_is_made_again(answer, tmp_path):
    answer(1)
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    assert answer() == 1
    assert index.stat().st_size


def test_a_kernel_is_compiled_again_only_if_a_file_that_it_imports_changes(tmp_path, monkeypatch):
    def run(**texts):
        """What a new process gets once these files are written, and whether from the cache."""
        for name, text in texts.items():
            (package / f"{name}.py").write_text(text)
        sources._read.cache_clear()
        importlib.invalidate_caches()
        try:
            outer = importlib.import_module("upgraded.outer").outer
            return outer(), bool(outer.stats.cache_hits)
        finally:
            for name in [name for name in sys.modules if name.startswith("upgraded")]:
                del sys.modules[name]

    def kernel(imports, name, value):
        header = f"from dblock.runtime.compiled import kernel\n{imports}\n"
        return f"{header}@kernel()\ndef {name}():\n    return {value}\n"

    (package := tmp_path / "upgraded").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    outer = kernel("from upgraded.inner import inner", "outer", "inner()")
    inner = kernel("from . import sizes", "inner", "sizes.SIZE")
    assert run(__init__="", outer=outer, inner=inner, sizes="SIZE = 1") == (1, False)
    assert run(unrelated="SIZE = 7") == (1, True)
    assert run(sizes="SIZE = 2") == (2, False)
    assert run(inner=inner.replace("SIZE", "SIZE * 10")) == (20, False)
