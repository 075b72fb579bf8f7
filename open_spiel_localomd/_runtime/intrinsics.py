"""What compiled code needs of the machine, and Numba does not offer."""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

_WORD = ir.IntType(64)
_BYTES = ir.IntType(8).as_pointer()


def _element(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    """The address of `array[index]`, unchecked."""
    view = context.make_array(kind)(context, builder, array)
    stride = builder.extract_value(view.strides, 0)
    if kind.layout == "C" and kind.ndim == 1:
        stride = _WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    offset = builder.mul(index, stride)
    return builder.gep(builder.bitcast(view.data, _BYTES), [offset])


def _array(context: Any, builder: Any, kind: Any, data: Any, length: Any) -> Any:
    array = context.make_array(kind)(context, builder)
    size = _WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    layout = {"shape": [length], "strides": [size], "itemsize": size, "meminfo": None}
    context.populate_array(array, data=builder.bitcast(data, array.data.type), **layout)
    return array._getvalue()


def _word(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    address = _element(context, builder, signature.args[0], args[0], args[1])
    return builder.bitcast(address, _WORD.as_pointer())


@extending.intrinsic
def call(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Calls a C function on a tuple of integers or addresses, and gives its own."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = [
            context.cast(builder, builder.extract_value(args[1], i), kind, types.int64)
            for i, kind in enumerate(arguments)
        ]
        prototype = ir.FunctionType(_WORD, [_WORD] * len(words))
        return builder.call(builder.inttoptr(args[0], prototype.as_pointer()), words)

    return types.int64(types.int64, arguments), generate


@extending.intrinsic
def array_at(typing_context: Any, address: Any, length: Any, dtype: Any) -> Any:
    """The memory at an address as an array, which does not own it."""
    kind = types.Array(dtype.instance_type, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = builder.inttoptr(args[0], _BYTES)
        return _array(context, builder, kind, data, args[1])

    return kind(types.int64, types.int64, dtype), generate


@extending.intrinsic
def short_vector(typing_context: Any) -> Any:
    """Four floats in the calling function's frame, which can live in registers."""
    kind = types.Array(types.float64, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = cgutils.alloca_once(builder, ir.ArrayType(ir.DoubleType(), 4))
        return _array(context, builder, kind, data, _WORD(4))

    return kind(), generate


@extending.intrinsic
def eight_bytes(typing_context: Any, text: Any, start: Any) -> Any:
    """`text[start : start + 8]` as one number."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(text)(context, builder, args[0]).data
        address = builder.gep(builder.bitcast(data, _BYTES), [args[1]])
        return builder.load(builder.bitcast(address, _WORD.as_pointer()), align=1)

    return types.uint64(text, types.int64), generate


@extending.intrinsic
def bits_of(typing_context: Any, x: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], _WORD)

    return types.int64(types.float64), generate


@extending.intrinsic
def float_of(typing_context: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.DoubleType())

    return types.float64(types.int64), generate


@extending.intrinsic
def multiply_add(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, in one instruction where the processor has it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        prototype = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * 3)
        fused = builder.module.declare_intrinsic("llvm.fmuladd.f64", fnty=prototype)
        return builder.call(fused, args)

    return types.float64(*[types.float64] * 3), generate


@extending.intrinsic
def few(typing_context: Any, n: Any) -> Any:
    """Returns `n`, and marks the calling function's loops as short.

    LLVM would unroll and vectorise each loop over a set's actions, and for two or
    three actions the set-up costs more than the loop. A loop that it has once treated
    so is no longer unrolled fully where its length turns out to be a constant. So
    every helper between such a loop and that constant must call this too.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.function.attributes.add("optsize")
        builder.function.attributes.add("noimplicitfloat")  # Its callers inherit this.
        return args[0]

    return types.int64(types.int64), generate


@extending.intrinsic
def wide(typing_context: Any, n: Any) -> Any:
    """A 32-bit field as an int64, so that a helper is compiled for one type alone."""
    return types.int64(types.int64), lambda context, builder, signature, args: args[0]


@extending.intrinsic
def natural(typing_context: Any, n: Any) -> Any:
    """Returns `n`, which must not be negative. As an index it then needs no check."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.assume(builder.icmp_signed(">=", args[0], _WORD(0)))
        return args[0]

    return types.int64(types.int64), generate


@extending.intrinsic
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Starts to bring `array[index]` into the cache. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _element(context, builder, array, *args)
        flag = ir.IntType(32)
        prototype = ir.FunctionType(ir.VoidType(), [_BYTES, flag, flag, flag])
        hint = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=prototype)
        builder.call(hint, [address, flag(0), flag(3), flag(1)])  # A read of data.
        return context.get_dummy_value()

    return types.none(array, types.int64), generate


@extending.intrinsic
def atomic_load(typing_context: Any, words: Any, index: Any) -> Any:
    """`words[index]`, with all that its writer did before writing it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _word(context, builder, signature, args)
        return builder.load_atomic(address, "acquire", 8)

    return types.int64(words, types.int64), generate


def _atomic(operation: str) -> Any:
    def update(typing_context: Any, words: Any, index: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            address = _word(context, builder, signature, args)
            return builder.atomic_rmw(operation, address, args[2], "acq_rel")

        return types.int64(words, types.int64, types.int64), generate

    update.__name__ = update.__qualname__ = f"atomic_{operation}"
    return extending.intrinsic(update)


# Each is `f(words, index, value)`, and returns what `words[index]` was before.
atomic_add = _atomic("add")
atomic_max = _atomic("max")
