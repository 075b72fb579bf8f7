"""The loops of filters.py, each of which also gives its own gradients.

Their matrices are float32 and contiguous, and have a column for each of the `FILTERS`.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types

from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import kernel

FILTERS = 16

Rows = tuple[Array, Array]  # A matrix, and one of its rows for each mark.

_ROW = ir.VectorType(ir.FloatType(), FILTERS)


@extending.intrinsic
def _add_product(_: Any, target: Any, value: Any, factors: Any) -> Any:
    """target += value · the product of the `factors`. Each is an (array, row) pair.

    It is one vector operation. Numba does not vectorise a loop that is so short.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def address(kind: Any, pair: Any) -> Any:
            array = builder.extract_value(pair, 0)
            data = context.make_array(kind[0])(context, builder, array).data
            rows = builder.bitcast(data, _ROW.as_pointer())
            return builder.gep(rows, [builder.extract_value(pair, 1)])

        product = ir.Constant(_ROW, None)
        for lane in range(FILTERS):
            product = builder.insert_element(
                product, arguments[1], ir.IntType(32)(lane)
            )
        for place, kind in enumerate(factors):
            factor = address(kind, builder.extract_value(arguments[2], place))
            product = builder.fmul(product, builder.load(factor, align=4))
        row = address(target, arguments[0])
        builder.store(builder.fadd(builder.load(row, align=4), product), row, align=4)

    return types.void(target, types.float32, factors), generate


@kernel
def add_responses(
    marks: tuple[Array, Array, Array],
    wanted: tuple[Array, Array],
    filters: Array,
    responses: Array,
    items: int,
    is_backward: bool,
) -> None:
    """Adds each mark's filters, at its distance from them, to the `wanted` items.

    Both are in CSR form, and a mark's column is plane·items + item. The filters have a
    row for each plane and each distance from 1 - items on. Backwards, it adds the
    responses to the filters.
    """
    offsets, ids, values = marks
    wanted_offsets, wanted_items = wanted
    for row in range(len(offsets) - 1):
        for mark in range(offsets[row], offsets[row + 1]):
            plane, item = divmod(ids[mark], items)
            first = plane * (2 * items - 1) + items - 1 - item
            value = values[mark]
            for entry in range(wanted_offsets[row], wanted_offsets[row + 1]):
                weights = filters, first + wanted_items[entry]
                if is_backward:
                    _add_product(weights, value, ((responses, entry),))
                else:
                    _add_product((responses, entry), value, (weights,))


@kernel
def add_products(out: Rows, values: Array, left: Rows, right: Rows) -> None:
    """out += value · left · right, for each mark."""
    for mark in range(len(values)):
        factors = (left[0], left[1][mark]), (right[0], right[1][mark])
        _add_product((out[0], out[1][mark]), values[mark], factors)
