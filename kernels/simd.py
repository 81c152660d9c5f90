"""A hand-laid LLVM loop for valuing holdings.

A span is a few dozen days long. Left to itself, the compiler keeps the sums in memory and spends longer
on overlap checks and remainders than on the vectors, and the hardware cannot guess which row comes next.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8  # one cache line
MOST_DAYS = 12 * LANES  # a quarter, with room for weekends
AHEAD = 12  # rows

_I1, _I32, _I64 = ir.IntType(1), ir.IntType(32), ir.IntType(64)
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


@intrinsic
def add_rows(_: Any, total: Any, at: Any, count: Any, values: Any, day: Any, starts: Any, scales: Any) -> Any:
    """For each scale in turn, and i < count: ``total.flat[at + i] += scale * values.flat[start + day + i]``.

    ``count`` is at most ``MOST_DAYS``, so the sums stay in registers. Each product is rounded before it is
    added, on any processor. ``starts`` has ``AHEAD`` more entries, whose rows are fetched into the cache.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def array(position: int) -> Any:
            return context.make_array(signature.args[position])(context, builder, arguments[position])

        def vector_at(start: Any, number: int) -> Any:
            return builder.gep(start, [_I64(number * LANES)])

        def row_at(position: Any) -> Any:
            return builder.gep(first_row, [builder.load(builder.gep(row_starts, [position]))])

        totals, first_row = (builder.gep(array(i).data, [arguments[i + 1]]) for i in (0, 3))
        row_starts, factors, whole = array(5).data, array(6), builder.sub(arguments[2], _I64(1))
        lanes = ir.Constant(ir.VectorType(_I64, LANES), list(range(LANES)))
        some = builder.icmp_signed("<=", lanes, _splat(builder, builder.urem(whole, _I64(LANES))))
        every = ir.Constant(ir.VectorType(_I1, LANES), [1] * LANES)

        # A loop of its own for each number of vectors.
        done = builder.append_basic_block()
        loops = builder.switch(builder.udiv(whole, _I64(LANES)), done)
        for whole_vectors in range(MOST_DAYS // LANES):
            loop = builder.append_basic_block()
            loops.add_case(_I64(whole_vectors), loop)
            builder.position_at_end(loop)
            masks = list(enumerate([every] * whole_vectors + [some]))
            sums = [
                cgutils.alloca_once_value(builder, _load(builder, vector_at(totals, number), mask))
                for number, mask in masks
            ]
            with cgutils.for_range(builder, factors.nitems) as rows:
                row, coming = row_at(rows.index), row_at(builder.add(rows.index, _I64(AHEAD)))
                factor = _splat(builder, builder.load(builder.gep(factors.data, [rows.index])))
                for number, mask in masks:
                    _prefetch(builder, vector_at(coming, number))
                    product = builder.fmul(factor, _load(builder, vector_at(row, number), mask))
                    builder.store(builder.fadd(builder.load(sums[number]), product), sums[number])
                _prefetch(builder, vector_at(coming, len(masks)))
            for number, mask in masks:
                _store(builder, builder.load(sums[number]), vector_at(totals, number), mask)
            builder.branch(done)
        builder.position_at_end(done)

    return types.void(total, types.int64, types.int64, values, types.int64, starts, scales), generate


def _splat(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
    first = builder.insert_element(empty, value, _I32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_I32, LANES), [0] * LANES))


def _load(builder: Any, address: Any, mask: Any) -> Any:
    return _call(builder, f"llvm.masked.load.v{LANES}f64.p0", _VECTOR, address, _I32(8), mask, _VECTOR(None))


def _store(builder: Any, value: Any, address: Any, mask: Any) -> None:
    _call(builder, f"llvm.masked.store.v{LANES}f64.p0", ir.VoidType(), value, address, _I32(8), mask)


def _prefetch(builder: Any, address: Any) -> None:
    for_reading, keep_near, as_data = _I32(0), _I32(3), _I32(1)
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, for_reading, keep_near, as_data)


def _call(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)
