"""The cache never serves code that is not that of the sources, and no fault in it stops a run."""

import importlib
import logging
import sys

import numba
import numpy as np
import pytest

from dfnagg.runtime import jit, kernelcache

SOURCES = {
    "far": """
from typing import NamedTuple
import numpy as np
from dfnagg.runtime.jit import inner
FACTOR, SHIFT, HIDDEN, TABLE = 2, 0, 0, np.zeros(2000, np.int8)
class Pair(NamedTuple):
    first: int
    second: int
@inner
def callee(value, default=0):
    return value + HIDDEN + default + 0
""",
    "near": """
import far
from far import FACTOR, TABLE, callee
from dfnagg.runtime.jit import kernel
@kernel
def work(pair):
    return FACTOR * callee(pair.first) + far.SHIFT + TABLE[1000]
""",
}
ORIGINAL = 6


class Install:
    """Two modules in a folder. Each `start` imports them afresh, as a new process would."""

    def __init__(self, folder):
        self.folder = folder
        for name, text in SOURCES.items():
            (folder / f"{name}.py").write_text(text)

    def edit(self, old, new, name="far"):
        assert old in SOURCES[name]
        (self.folder / f"{name}.py").write_text(SOURCES[name].replace(old, new))

    def start(self):
        self.end()
        importlib.invalidate_caches()
        near, far = map(importlib.import_module, ("near", "far"))
        return lambda: (near.work(far.Pair(3, 5)), "loaded" if near.work.stats.cache_hits else "compiled")

    def end(self):
        for name in SOURCES:
            sys.modules.pop(name, None)


@pytest.fixture
def install(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(jit._Announcer, "outlook", jit._Announcer.outlook)
    monkeypatch.setattr(kernelcache.KernelCache, "_complained", False)
    yield (made := Install(tmp_path))
    made.end()


def test_a_change_to_anything_that_a_kernel_uses_compiles_it_again(install):
    assert [install.start()() for _ in range(2)] == [(ORIGINAL, "compiled"), (ORIGINAL, "loaded")]
    for old, new, value in [
        ("= 2, 0, 0", "= 3, 0, 0", 9),
        ("= 2, 0, 0", "= 2, 1, 0", 7),
        ("= 2, 0, 0", "= 2, 0, 1", 8),
        ("class Pair", "TABLE[1000] = 4\nclass Pair", 10),
        ("default=0", "default=3", 12),
        ("default + 0", "default + 4", 14),
        ("first: int\n    second: int", "second: int\n    first: int", 10),
    ]:
        install.edit(old, new)
        assert install.start()() == (value, "compiled"), new


def test_other_options_compile_it_again(install, monkeypatch):
    install.start()()
    for owner, name, value in [
        (jit, "_OPTIONS", jit._OPTIONS | {"error_model": "python"}),
        (jit, "_INNER_OPTIONS", jit._INNER_OPTIONS | {"fastmath": True}),
    ]:
        with monkeypatch.context() as patch:
            patch.setattr(owner, name, value)
            assert install.start()() == (ORIGINAL, "compiled"), name
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)
    assert install.start()() == (ORIGINAL, "compiled")


def test_a_process_that_lives_through_an_upgrade_does_not_pass_its_code_off_as_new(install):
    old = install.start()
    install.edit("FACTOR *", "10 * FACTOR *", "near")
    assert old() == (ORIGINAL, "compiled")
    assert install.start()() == (10 * ORIGINAL, "compiled")


def test_the_folder_and_the_lines_of_a_kernel_do_not_count(install, monkeypatch):
    install.start()()
    install.folder = install.folder.rename(install.folder.with_suffix(".moved"))
    monkeypatch.syspath_prepend(install.folder)
    install.edit("@kernel", "UNUSED = 1\n@kernel", "near")
    assert install.start()() == (ORIGINAL, "loaded")


def test_a_damaged_entry_is_replaced(install):
    install.start()()
    (entry,) = install.folder.glob("**/*.kernel")
    entry.write_bytes(b"cno_such_module\nname\n.")
    assert [install.start()() for _ in range(2)] == [(ORIGINAL, "compiled"), (ORIGINAL, "loaded")]


def changed(*_):
    raise TypeError("it takes other arguments now")


@pytest.mark.parametrize("part", ["reduce", "rebuild", "__init__", "the module"])
def test_a_numba_with_other_internals_still_gives_the_answer(install, monkeypatch, caplog, part):
    from numba.core.caching import CompileResultCacheImpl

    caplog.set_level(logging.INFO, "dfnagg")
    if part == "the module":
        monkeypatch.setitem(sys.modules, kernelcache.__name__, None)
    else:
        monkeypatch.setattr(CompileResultCacheImpl, part, changed)
    assert [install.start()() for _ in range(2)] == [(ORIGINAL, "compiled")] * 2
    if part != "rebuild":
        assert "cannot" in caplog.text + jit._Announcer.outlook


def test_private_options_and_hints_are_left_out_where_numba_lacks_them(monkeypatch):
    from dfnagg.runtime.prefetch import prefetch

    def first(values):
        prefetch(values, 1)
        return values[0]

    def hints():
        function = numba.njit(first)
        assert function(np.array([7.0, 8.0])) == 7
        return "llvm.prefetch" in function.inspect_llvm(function.signatures[0])

    assert jit._if_known(_nrt=False, _gone=True) == {"_nrt": False}
    assert hints()
    monkeypatch.setattr("llvmlite.ir.Module.declare_intrinsic", changed)
    assert not hints()
