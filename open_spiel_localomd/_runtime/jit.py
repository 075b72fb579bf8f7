"""How the package compiles its code with Numba.

* `kernel`: a function called from Python, cached on disk.
* `inline`, `slicer`, `routine`: helpers that compiled code calls.
* `interface`: a helper whose body depends on the class of its first argument.
* `Parked`: a tuple of arrays that crosses into compiled code as one address.
"""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from llvmlite import binding
from numba import extending, types
from numba.core import caching, codegen, registry

from open_spiel_localomd._runtime import interrupts
from open_spiel_localomd._runtime.helper_compiler import HelperCompiler

Record: TypeAlias = Any  # One element of a structured array; it aliases the array.
Part: TypeAlias = Any  # A named tuple whose methods implement some `interface`.
Ref: TypeAlias = Any  # The address of a `Parked` value; `ref[0]` is the value.

_F = TypeVar("_F", bound=Callable[..., Any])

if numba.config.DISABLE_JIT:
    raise ImportError(
        "open_spiel_localomd cannot run with NUMBA_DISABLE_JIT set, since its kernels "
        "work on raw memory: unset it."
    )

_PROCESSOR = binding.get_host_cpu_name() + codegen.get_host_cpu_features()

# Without Numba's runtime there is no allocation and no reference counting.
_BARE = {"_nrt": False, "error_model": "numpy"}
_HELPER = {
    **_BARE,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": HelperCompiler,
}
_INLINE = {**_HELPER, "forceinline": True}


# A file holds compiled code if it defines some, or names a type that only that has.
_COMPILED = re.compile(
    rb"^@(kernel|vector_kernel|inline|slicer|routine|interface|extending)"
    rb"|: (Ref|Record|Work)\b",
    re.M,
)


@functools.cache
def source_digest(compiled_only: bool = False) -> str:
    """A digest of the package's source, which can change within a version."""
    digest = hashlib.sha256()
    root = Path(__file__).parents[1]
    for path in sorted([*root.rglob("*.py"), *root.rglob("*.cc")]):
        source = path.read_bytes()
        if not compiled_only or _COMPILED.search(source):
            digest.update(source)
    return digest.hexdigest()


class _ForgivingCache(caching.FunctionCache):
    """A damaged file or a full disk costs a compilation, and nothing more."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Unpickling a damaged file can raise almost anything.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, compiled)


def _cached(function: Any, variant: str = "", **options: Any) -> Any:
    # Numba checks a cache entry against the function's own file only, and would
    # miss a change to a helper. The cache file is named after the function, so a
    # digest in the name covers all compiled code. A file for each variant also keeps
    # processes that compile different variants from racing on one index.
    # Numba's index tells processors apart, but two kinds that share a folder could
    # give their machine code one file name. So each has its own index too.
    facts = source_digest(True) + _PROCESSOR + variant
    tag = hashlib.sha256(facts.encode()).hexdigest()[:12]
    clone = FunctionType(function.__code__, function.__globals__, function.__name__)
    clone.__qualname__ = f"{function.__name__}_{tag}"
    clone.__doc__ = function.__doc__
    compiled = numba.njit(**{"no_cfunc_wrapper": True, **options})(clone)
    with contextlib.suppress(RuntimeError, OSError):  # No folder is writable.
        compiled._cache = _ForgivingCache(clone)
    # LLVM calls back into Python as it compiles, and would swallow a Ctrl-C there.
    compiled.compile = interrupts.held(interrupts.PATIENCE)(compiled.compile)
    return compiled


def kernel(function: _F) -> _F:
    """Compiles a function on first use. It runs without the GIL."""
    return _cached(function, nogil=True, error_model="numpy")


def vector_kernel(function: _F) -> _F:
    """As `kernel`, but it may add up in any order, and so use vector instructions."""
    reordering = {"reassoc", "contract"}
    return _cached(function, nogil=True, error_model="numpy", fastmath=reordering)


def _helper(function: Any, **options: Any) -> Any:
    """Compiled once for each list of types, whoever calls it, with any constants."""
    helper = numba.njit(**options)(function)
    typed = helper.get_call_template
    helper.get_call_template = lambda kinds, named: typed(
        tuple(map(types.unliteral, kinds)), named
    )
    return helper


def inline(function: _F) -> _F:
    """Makes a function callable from compiled code, and from there alone.

    It must not allocate.
    """
    return _helper(function, **_INLINE)


def slicer(function: _F) -> _F:
    """As `inline`, for a function that returns a view of an array or of memory."""
    return numba.njit(inline="always")(function)


def routine(function: _F) -> _F:
    """As `inline`, for a function too large to copy into each of its callers."""
    return _helper(function, **_HELPER)


def interface(default: _F) -> _F:
    """Declares an operation that parts implement as a method of the same name.

    In compiled code `operation(part, ...)` runs the method of the part's class, or
    the decorated body where the class has none. The choice is made while
    compiling, so a composition of parts costs nothing when it runs.
    """

    @functools.wraps(default)
    def select(part: Any, *_: Any) -> Any:
        return getattr(part.instance_class, default.__name__, default)

    extending.overload(default, strict=False, jit_options=_INLINE)(select)
    return default


class _RefType(types.CPointer):
    """A pointer that Python passes as an integer."""


extending.register_model(_RefType)(extending.models.PointerModel)


@extending.unbox(_RefType)
def _unbox_ref(typ: Any, obj: Any, c: Any) -> Any:
    address = c.pyapi.long_as_voidptr(obj)
    pointer = c.builder.bitcast(address, c.context.get_value_type(typ))
    return extending.NativeValue(pointer)


@functools.cache
def _compiled(function: Any, signature: tuple[Any, ...], **options: bool) -> Any:
    dispatcher = _cached(function, str(signature), **options, **_BARE)
    dispatcher.compile(signature)
    return dispatcher.overloads[signature]


def _store(ref: Ref, value: Any) -> None:
    ref[0] = value


class Parked:
    """Nested tuples of arrays and numbers, converted to Numba's form once.

    Converting them at every call would cost several times a round of a small game.
    The tuples must hold no `bool`, which Numba stores and passes differently.
    """

    def __init__(self, value: Any) -> None:
        self._type = numba.typeof(value)
        context = registry.cpu_target.target_context
        size = context.get_abi_sizeof(context.get_data_type(self._type))
        self._buffer = np.zeros(size // 8 + 1, np.uint64)
        self.address: int = self._buffer.ctypes.data
        self._store = self.bind(_store, value)
        self.value: Any = None
        self.hold(value)

    def hold(self, value: Any) -> None:
        """Replaces the value by another of the same type."""
        self.value = None
        self._store(value)
        self.value = value

    def release(self) -> None:
        """Lets go of the arrays. No bound function may run until the next `hold`."""
        self.value = None

    def _signature(self, examples: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(
            _RefType(each._type) if isinstance(each, Parked) else numba.typeof(each)
            for each in (self, *examples)
        )

    def bind(self, function: Callable[..., Any], *examples: Any) -> Callable[..., Any]:
        """Compiles `function(ref, *args)` for arguments typed like the examples.

        Leading examples that are `Parked` are bound too, as further refs.
        """
        compiled = _compiled(function, self._signature(examples))
        refs = [each.address for each in (self, *examples) if isinstance(each, Parked)]
        return functools.partial(compiled.entry_point, *refs)

    def export(self, function: Callable[..., Any], *examples: Any) -> int:
        """As `bind`, but gives the address of a C function for other compiled code."""
        compiled = _compiled(
            function, self._signature(examples), no_cfunc_wrapper=False
        )
        name = compiled.fndesc.llvm_cfunc_wrapper_name
        return compiled.library.get_pointer_to_function(name)
