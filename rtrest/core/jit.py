"""How rtrest compiles its kernels.

numba's cache notices changes to a kernel's own file only. So a kernel calls no kernel, and reads
no constant, from another file, unless it is keyed with `source_stamp`.
"""

import contextlib
import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

F = TypeVar("F", bound=Callable[..., Any])
SHARED_MODULES = ("atomics", "jit", "lanes", "pointers")  # every kernel is keyed with these


@cache
def _shared_stamp() -> bytes:
    files = (Path(__file__).with_name(f"{name}.py") for name in SHARED_MODULES)
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).digest()


class _TolerantCache(FunctionCache):
    """A cache whose failure only costs a compilation. numba's own raises, at every start."""

    def _index_key(self, *arguments: Any) -> Any:
        """Include the files that shape every kernel, so that editing them leaves none stale."""
        return super()._index_key(*arguments), _shared_stamp()

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # unpickling an empty or damaged file can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(Exception):  # a full disk, or a damaged index that is read-only
            super().save_overload(*arguments)


def cached(compiler: Callable[..., Any], function: Callable[..., Any], **options: Any) -> Any:
    """Compile with `numba.njit` or a `numba.cfunc`, and cache the result wherever that works."""
    # NumPy's error model: a division by zero must not raise in the audio thread.
    options |= {"nogil": True, "error_model": "numpy"}
    if compiler is numba.njit:
        dispatcher = compiler(no_cfunc_wrapper=True, **options)(function)  # none is a pointer
        with contextlib.suppress(RuntimeError, OSError):  # no folder is writable
            dispatcher._cache = _TolerantCache(function)
        return dispatcher
    try:  # a cfunc is compiled at once, so it cannot be given another cache first
        return compiler(cache=True, **options)(function)
    except Exception:
        with contextlib.suppress(RuntimeError, OSError):
            FunctionCache(function).flush()
        return compiler(**options)(function)


def _compiler(*freedoms: str, for_python: bool = True) -> Callable[[F], F]:
    def decorate(function: F) -> F:
        options = {"fastmath": set(freedoms) or False, "no_cpython_wrapper": not for_python}
        return cast(F, cached(numba.njit, function, **options))

    return decorate


kernel = _compiler()
# Its sums may be reordered, which lets them use SIMD, and a division may become a product.
vector_kernel = _compiler("reassoc", "contract", "nsz", "arcp")
# It may fuse a product with a sum, but keeps the order that a recursion needs.
contracted_kernel = _compiler("contract")

# Parts of kernels compile sooner, since they get no way in from Python.
kernel_part = _compiler(for_python=False)
vector_part = _compiler("reassoc", "contract", "nsz", "arcp", for_python=False)
contracted_part = _compiler("contract", for_python=False)


def source_stamp(*functions: Callable[..., Any]) -> int:
    """Return a number that changes with the files that define these kernels."""
    paths = (Path(getattr(one, "py_func", one).__code__.co_filename) for one in functions)
    source = b"".join(path.read_bytes() for path in paths)
    return int.from_bytes(hashlib.sha256(source + _shared_stamp()).digest()[:7])
