"""Keep compiled kernels between runs, and never run a stale one.

A kernel's machine code holds the constants and the kernels that it uses, but numba's `cache=True` notices a change
only in the kernel's own file. Here the cached file is named for every source file that the kernel's module imports.
"""

import hashlib
import inspect
import pickle
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching, sigutils

from hecore.files import spare_cache_folder

# Cheaper than parsing, which every command would pay. A test holds it to the real import graph.
_IMPORT = re.compile(r"^ *(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)


def cached(dispatcher: Any) -> Any:
    """With nowhere to write, the kernel is compiled in each process."""
    if hasattr(dispatcher, "py_func"):  # under NUMBA_DISABLE_JIT it is a plain function
        with suppress(RuntimeError, OSError):
            dispatcher._cache = _Cache(dispatcher.py_func)
    return dispatcher


def sources_of(file: Path, package: Path) -> set[Path]:
    """The file, and those of its package that it imports, however indirectly."""
    found, unread = set(), [file]
    while unread:
        if (source := unread.pop()) not in found:
            found.add(source)
            unread += _read(source, package)[1]
    return found


@cache
def _read(file: Path, package: Path) -> tuple[bytes, list[Path]]:
    """The file's digest, and the files that it imports."""
    content = file.read_bytes()
    paths = []
    for origin, names, plain in _IMPORT.findall(content.decode()):
        top, *parts = (origin or plain).split(".")
        if top == package.name:
            module = package.joinpath(*parts)
            paths += [module, *(module / name for name in re.findall(r"\w+", names) if module.is_dir())]
    files = (each for path in paths for each in (path.with_suffix(".py"), path / "__init__.py"))
    return hashlib.sha256(content).digest(), [each for each in files if each.is_file()]


@cache
def _fingerprint(file: Path, package: Path) -> str:
    digests = (_read(source, package)[0] for source in sorted(sources_of(file, package)))
    return hashlib.sha256(b"".join(digests)).hexdigest()[:16]


class _SpareLocator(caching.InTreeCacheLocator):
    def __init__(self, py_func: Callable, py_file: str) -> None:
        super().__init__(py_func, py_file)
        self._spare = spare_cache_folder("kernels")

    def get_cache_path(self) -> str:
        if self._spare is None:
            raise PermissionError("no folder can be written")
        return str(self._spare / self.get_suitable_cache_subpath(self._py_file))


class _Files(caching.CompileResultCacheImpl):
    _locator_classes = [  # noqa: RUF012
        caching.UserProvidedCacheLocator,
        caching.InTreeCacheLocator,
        caching.UserWideCacheLocator,
        _SpareLocator,
    ]

    def __init__(self, py_func: Any) -> None:
        file = Path(inspect.getfile(py_func))
        package = file.parents[(py_func.__globals__["__package__"] or "").count(".")]
        self.fingerprint = _fingerprint(file, package)
        super().__init__(py_func)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        # In the name, not the index: numba writes the index first, and a crash would leave it naming the old code.
        return f"{super().get_filename_base(fullname, abiflags)}.{self.fingerprint}"


class _Cache(caching.FunctionCache):
    _impl_class = _Files

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            compiled = super().load_overload(sig, target_context)
        except (OSError, EOFError, pickle.UnpicklingError):
            with suppress(OSError):
                self.flush()
            return None
        # Two processes that compile for different types at once can give their code the same file.
        is_right = compiled and tuple(compiled.signature.args) == tuple(sigutils.normalize_signature(sig)[0])
        return compiled if is_right else None

    def save_overload(self, sig: Any, data: Any) -> None:
        """A full disk costs the next run its time, and this one nothing."""
        with suppress(OSError):
            super().save_overload(sig, data)
            kernel_name = self._impl.filename_base.rpartition("-")[0]
            for file in Path(self.cache_path).glob(f"{kernel_name}-*.nb[ic]"):
                if self._impl.fingerprint not in file.name:
                    file.unlink()
