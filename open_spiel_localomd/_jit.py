"""All that the package asks of Numba.

* `kernel`: a function called from Python, cached on disk.
* `inline`: a helper compiled into its callers.
* `interface`: a helper whose body depends on the class of its first argument.
* `Parked`: a tuple of arrays that crosses into compiled code as one address.
"""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Record: TypeAlias = Any  # One element of a structured array; it aliases the array.
Part: TypeAlias = Any  # A named tuple whose methods implement some `interface`.
Ref: TypeAlias = Any  # The address of a `Parked` value; `ref[0]` is the value.

_F = TypeVar("_F", bound=Callable[..., Any])

# Without Numba's runtime there is no allocation and no reference counting.
_BARE = {"_nrt": False, "error_model": "numpy"}
_INLINE = {**_BARE, "forceinline": True}


@functools.cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if b"_jit import" in source:  # Every file with compiled code, this one too.
            digest.update(source)
    return digest.hexdigest()


def _cached(function: Any, variant: str = "", **options: Any) -> Any:
    # Numba checks a cache entry against the function's own file only, and would
    # miss a change to a helper. The cache file is named after the function, so a
    # digest in the name covers all sources. A file for each variant also keeps
    # processes that compile different variants from racing on one index.
    tag = hashlib.sha256((_source_digest() + variant).encode()).hexdigest()[:12]
    clone = FunctionType(function.__code__, function.__globals__, function.__name__)
    clone.__qualname__ = f"{function.__name__}_{tag}"
    clone.__doc__ = function.__doc__
    options["no_cfunc_wrapper"] = True
    try:
        return numba.njit(cache=True, **options)(clone)
    except RuntimeError:  # No folder is writable, not even the user's cache.
        return numba.njit(**options)(clone)


def kernel(function: _F) -> _F:
    """Compiles a function on first use. It runs without the GIL."""
    return _cached(function, nogil=True, error_model="numpy")


def inline(function: _F) -> _F:
    """Makes a function callable from compiled code. It must not allocate."""
    return extending.register_jitable(**_INLINE)(function)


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
def _entry_point(function: Any, signature: tuple[Any, ...], nogil: bool) -> Any:
    return _cached(function, str(signature), nogil=nogil, **_BARE).compile(signature)


def _store(ref: Ref, value: Any) -> None:
    ref[0] = value


def _size_bound(value: Any) -> int:
    """Bytes enough for Numba's form of a value; an array's header takes under 100."""
    return sum(map(_size_bound, value)) if isinstance(value, tuple) else 128


class Parked:
    """Nested tuples of arrays and numbers, converted to Numba's form once.

    Converting them at every call would cost several times a round of a small game.
    The tuples must hold no `bool`, which Numba stores and passes differently.
    """

    def __init__(self, value: Any) -> None:
        self._type = numba.typeof(value)
        self._buffer = np.zeros(_size_bound(value) // 8, np.uint64)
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

    def bind(
        self, function: Callable[..., Any], *examples: Any, nogil: bool = False
    ) -> Callable[..., Any]:
        """Compiles `function(ref, *args)` for arguments typed like the examples."""
        signature = (_RefType(self._type), *map(numba.typeof, examples))
        entry = _entry_point(function, signature, nogil)
        return functools.partial(entry, self._buffer.ctypes.data)


@extending.intrinsic
def call_back(typing_context: Any, address: Any, index: Any, value: Any) -> Any:
    """Calls the C function `double (*address)(int64 index, double value)`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        prototype = ir.FunctionType(ir.DoubleType(), [ir.IntType(64), ir.DoubleType()])
        return builder.call(builder.inttoptr(args[0], prototype.as_pointer()), args[1:])

    return types.float64(types.int64, types.int64, types.float64), generate


@extending.intrinsic
def few(typing_context: Any, n: Any) -> Any:
    """Returns `n`, and marks the calling function's loops as short.

    LLVM would unroll and vectorise each loop over a set's actions, and for two or
    three actions the set-up costs more than the loop.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.function.attributes.add("optsize")
        return args[0]

    return types.int64(types.int64), generate


@extending.intrinsic
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Starts to bring `array[index]` into the cache. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        view = context.make_array(array)(context, builder, args[0])
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        offset = builder.mul(args[1], builder.extract_value(view.strides, 0))
        address = builder.gep(builder.bitcast(view.data, byte), [offset])
        prototype = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        hint = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=prototype)
        builder.call(hint, [address, word(0), word(3), word(1)])  # A read of data.
        return context.get_dummy_value()

    return types.none(array, types.int64), generate
