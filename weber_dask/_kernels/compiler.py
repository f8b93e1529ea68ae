"""Compiling with Numba: without the GIL, cached on disk, and only when first used."""

import hashlib
import threading
import types
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba.core import codegen, config
from numba.core.ccallback import CFunc
from numba.core.compiler import Compiler

from .._progress import notify
from .cache import KernelCache
from .garbage import collection_paused

# Kernels are compiled for this processor, or for the one in NUMBA_CPU_NAME and NUMBA_CPU_FEATURES.
_PROCESSOR: str = config.CPU_NAME or "host"
_FEATURES: str = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES

HAS_WIDE_REGISTERS = "+avx512f" in _FEATURES.split(",")
"""Whether there are 32 vector registers of 8 doubles. If not, the kernels plan for 16 of 4."""
HAS_PAIR_PRODUCTS = ("+avx512bw" if HAS_WIDE_REGISTERS else "+avx2") in _FEATURES.split(",")
"""Whether one instruction multiplies a full register of 16-bit integers, and adds the products in pairs."""

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": False}


def compiled(function: Callable[..., Any]) -> Any:
    """Make `function` callable from Python and from compiled code."""
    return _dispatcher(_variant(function, {}))


def inlined(function: Callable[..., Any], *, reorder: bool = False) -> Any:
    """Make `function` a part of the compiled code that calls it. `reorder` lets its sums be vectorised."""
    options = _OPTIONS | {"fastmath": {"reassoc", "contract"} if reorder else False}
    return numba.njit(function, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)


def reordered(function: Callable[..., Any]) -> Any:
    """Like `inlined`, for loops over coordinates whose sums may be taken in any fixed order."""
    return inlined(function, reorder=True)


def specialized(template: Callable[..., Any], **bindings: Any) -> Any:
    """A `compiled` copy of `template` in which the given global names have other values."""
    with _lock:
        return _specialized(template, None, tuple(bindings.items()))


def routine(template: Callable[..., Any], signature: Any, **bindings: Any) -> int:
    """The address of a C function made from `template`, with the given global names bound."""
    with _lock:
        return int(_specialized(template, signature, tuple(bindings.items())).address)


# Two threads that made the same routine at once would each keep an address, and one would be freed.
_lock = threading.RLock()


@cache
def _specialized(template: Callable[..., Any], signature: Any, bound: tuple[tuple[str, Any], ...]) -> Any:
    function = _variant(template, dict(bound))
    if signature is None:
        return _dispatcher(function)
    callback = CFunc(function, (signature.args, signature.return_type), {}, dict(_OPTIONS), _Pipeline)
    callback._cache = KernelCache(function)
    callback.compile()
    return callback


def _dispatcher(function: Callable[..., Any]) -> Any:
    dispatcher = numba.njit(function, nogil=True, no_cfunc_wrapper=True, pipeline_class=_Pipeline, **_OPTIONS)
    dispatcher._cache = KernelCache(function)
    # This hook imports every installed extension of Numba, even to load from the cache. Kernels use none.
    dispatcher._compilation_chain_init_hook = lambda: None
    return dispatcher


def _variant(function: Callable[..., Any], bindings: dict[str, Any]) -> Callable[..., Any]:
    """Copy a function under a name of its own for these bindings and this processor.

    Numba names cache files and symbols after the function, and variants must share neither.
    """
    scope = function.__globals__ | bindings if bindings else function.__globals__
    copy = types.FunctionType(function.__code__, scope, function.__name__, function.__defaults__)
    variant = [_PROCESSOR, _FEATURES, *((name, _label(bindings[name])) for name in bindings)]
    copy.__qualname__ = f"{function.__qualname__}_{hashlib.sha256(repr(variant).encode()).hexdigest()[:12]}"
    copy.__doc__ = function.__doc__
    return copy


def _label(value: Any) -> str:
    function = getattr(value, "__wrapped__", None)
    if function is None:
        return repr(value)
    captured = [_label(cell.cell_contents) for cell in function.__closure__ or ()]
    return f"{function.__module__}.{function.__qualname__}{captured}"


class _Pipeline(Compiler):
    """Numba's compiler, with a word to the user on why the first run is slow."""

    told = False

    def compile_extra(self, function: Any) -> Any:
        if not _Pipeline.told:
            _Pipeline.told = True
            notify("First use: compiling kernels for this machine. Later runs reuse them.")
        with collection_paused():
            return super().compile_extra(function)
