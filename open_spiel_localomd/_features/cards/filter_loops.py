"""The loops of filters.py, and their gradients.

The marks are a matrix in CSR form, whose column is plane·items + item. Every array of
numbers but their `values` is float32 and contiguous, and ends in an axis of `FILTERS`.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types

from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import inline, kernel

FILTERS = 16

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


@inline
def _row_for_first_item(mark: int, items: int) -> int:
    """The filters have a row for each plane and each distance from 1 - items on."""
    return mark // items * (2 * items - 1) + items - 1 - mark % items


@kernel
def add_responses(
    offsets: Array,
    marks: Array,
    values: Array,
    items: int,
    wanted_offsets: Array,
    wanted: Array,
    filters: Array,
    out: Array,
) -> None:
    """Adds each mark's filters, at its distance from them, to the `wanted` items."""
    for row in range(len(offsets) - 1):
        for entry in range(offsets[row], offsets[row + 1]):
            first = _row_for_first_item(marks[entry], items)
            value = values[entry]
            for each in range(wanted_offsets[row], wanted_offsets[row + 1]):
                _add_product((out, each), value, ((filters, first + wanted[each]),))


@kernel
def add_filter_gradient(
    offsets: Array,
    marks: Array,
    values: Array,
    items: int,
    wanted_offsets: Array,
    wanted: Array,
    gradient: Array,
    out: Array,
) -> None:
    """That of `add_responses`."""
    for row in range(len(offsets) - 1):
        for entry in range(offsets[row], offsets[row + 1]):
            first = _row_for_first_item(marks[entry], items)
            value = values[entry]
            for each in range(wanted_offsets[row], wanted_offsets[row + 1]):
                _add_product((out, first + wanted[each]), value, ((gradient, each),))


@kernel
def add_weighted_patterns(
    groups: Array,
    items: Array,
    values: Array,
    patterns: Array,
    item_weights: Array,
    out: Array,
) -> None:
    """out[group] += value · item_weights[item] · pattern, for each mark."""
    for mark in range(len(groups)):
        factors = (item_weights, items[mark]), (patterns, mark)
        _add_product((out, groups[mark]), values[mark], factors)


@kernel
def add_weighted_pattern_gradients(
    groups: Array,
    items: Array,
    values: Array,
    patterns: Array,
    item_weights: Array,
    gradient: Array,
    by_patterns: Array,
    by_weights: Array,
) -> None:
    """Those of `add_weighted_patterns`."""
    for mark in range(len(groups)):
        by_sum = gradient, groups[mark]
        item = items[mark]
        _add_product((by_patterns, mark), values[mark], (by_sum, (item_weights, item)))
        _add_product((by_weights, item), values[mark], (by_sum, (patterns, mark)))
