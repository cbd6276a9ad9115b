import os
import shutil
import sys
import tempfile
from contextlib import contextmanager
from importlib import import_module, invalidate_caches
from pathlib import Path

import grimp
import numba
import numpy as np
import pytest

import hecore
from hecore import kernel_cache
from hecore.files import give_matplotlib_a_folder

NOBODY = 65534
SOURCES = {
    "__init__": "",
    "constants": "GAIN = 2.0\n",
    "inner": "from hecore.parallel import kernel\nfrom toy.constants import GAIN\n"
    "@kernel\ndef scaled(x):\n    return GAIN * x\n",
    "outer": "from hecore.parallel import kernel\nfrom toy.inner import scaled\n"
    "@kernel\ndef rate(x):\n    return scaled(x) + 1\n",
    "unrelated": "",
}


@pytest.fixture
def folder(monkeypatch):
    """Open to every user, which pytest's own folders are not."""
    with tempfile.TemporaryDirectory(prefix="hydroest-test-") as name:
        folder = Path(name)
        folder.chmod(0o755)
        (folder / "toy").mkdir(mode=0o755)
        for module, text in SOURCES.items():
            (folder / "toy" / f"{module}.py").write_text(text)
        monkeypatch.syspath_prepend(folder)
        monkeypatch.setattr(sys, "dont_write_bytecode", True)
        monkeypatch.setattr(numba.config, "CACHE_DIR", "")
        yield folder
        forget()


def forget():
    for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
        del sys.modules[name]
    kernel_cache._read.cache_clear()
    kernel_cache._fingerprint.cache_clear()
    invalidate_caches()


def next_run(x=10.0):
    """What a new process would answer, and whether it had to compile."""
    forget()
    rate = import_module("toy.outer").rate
    return rate(x), bool(rate.stats.cache_misses)


def cached_files(folder, pattern="outer.rate-*.nb[ic]"):
    return sorted(folder.rglob(pattern))


@pytest.mark.parametrize(
    ("module", "old", "new", "expected"),
    [
        ("constants", "2.0", "3.0", (31, True)),
        ("inner", "GAIN * x", "GAIN + x", (13, True)),
        ("unrelated", "", "GAIN = 3.0", (21, False)),
    ],
)
def test_an_upgrade_recompiles_the_kernels_that_it_changes(folder, module, old, new, expected):
    assert next_run() == (21, True)
    (folder / "toy" / f"{module}.py").write_text(SOURCES[module].replace(old, new))
    assert next_run() == expected
    assert len(cached_files(folder)) == 2


def test_a_kernel_depends_on_all_that_import_linter_sees_it_import():
    package, graph = Path(hecore.__file__).parent, grimp.build_graph("hecore", cache_dir=None)

    def file_of(module):
        path = package.parent.joinpath(*module.split("."))
        return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")

    modules = graph.find_modules_that_directly_import("hecore.parallel")
    assert len(modules) > 10
    for module in modules:
        upstream = {file_of(each) for each in graph.find_upstream_modules(module)}
        assert upstream <= kernel_cache.sources_of(file_of(module), package), module
    assert [file.name for file in package.rglob("*.py") if "cache=True)" in file.read_text()] == []


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_file_that_a_power_cut_emptied_is_made_again(folder, suffix):
    next_run()
    cached_files(folder, f"outer.rate-*.{suffix}")[0].write_bytes(b"")
    assert [next_run(), next_run()] == [(21, True), (21, False)]


def test_code_for_other_types_is_not_run(folder):
    next_run(np.int64(10))
    next_run(0.25)
    shutil.copy(*cached_files(folder, "outer.rate-*.nbc"))
    assert next_run(0.25) == (1.5, True)


@contextmanager
def unprivileged():
    """Root ignores write bits."""
    user = os.geteuid()
    os.seteuid(user or NOBODY)
    try:
        yield
    finally:
        os.seteuid(user)


@pytest.fixture
def read_only(folder, monkeypatch):
    """The package and three places for a cache, none of them writable."""
    next_run()  # numba imports the rest of itself, perhaps from where the other user cannot read
    shutil.rmtree(folder / "toy" / "__pycache__")
    for place in ("toy", "user", "home", "tmp"):
        (folder / place).mkdir(exist_ok=True)
        (folder / place).chmod(0o555)
    monkeypatch.setenv("HOME", str(folder / "user"))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv("HYDROEST_HOME", str(folder / "home"))
    monkeypatch.setattr(tempfile, "tempdir", str(folder / "tmp"))
    return folder


@pytest.mark.parametrize("writable", [("user", "home", "tmp"), ("home", "tmp"), ("tmp",)])
def test_a_read_only_installation_compiles_once(read_only, writable):
    for place in writable:
        (read_only / place).chmod(0o777)
    with unprivileged():
        assert [next_run(), next_run()] == [(21, True), (21, False)]
    assert {file.relative_to(read_only).parts[0] for file in cached_files(read_only)} == {writable[0]}


def test_a_temporary_folder_that_others_can_write_is_not_used_and_the_kernel_still_runs(read_only):
    shared = read_only / "tmp" / f"hydroest-cache-{os.geteuid() or NOBODY}"
    shared.parent.chmod(0o777)
    with unprivileged():
        shared.mkdir()
        shared.chmod(0o777)
        assert next_run() == (21, True)
    assert cached_files(read_only) == []


def test_matplotlib_keeps_its_fonts_in_the_home_when_the_user_has_no_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MPLCONFIGDIR", "")
    monkeypatch.setenv("HYDROEST_HOME", str(tmp_path))
    for user_folder, expected in ((tmp_path, ""), (tmp_path / "none", tmp_path / "cache" / "matplotlib")):
        monkeypatch.setenv("HOME", str(user_folder))
        give_matplotlib_a_folder()
        assert os.environ["MPLCONFIGDIR"] == str(expected)
