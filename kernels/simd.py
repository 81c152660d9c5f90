"""A hand-laid LLVM loop for valuing holdings, and hints to the cache.

A span is a few dozen days long. Left to itself, the compiler keeps the sums in memory and spends longer
on overlap checks and remainders than on the vectors, and the hardware cannot guess which row comes next.
"""

from types import SimpleNamespace
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8  # one cache line
MOST_DAYS = 12 * LANES  # a quarter, with room for weekends
_SPANS_AHEAD = 12

_I32, _I64 = ir.IntType(32), ir.IntType(64)
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FIRST_LEVEL, _SECOND_LEVEL = 3, 2  # of the cache, as LLVM numbers them


class Run(NamedTuple):
    """The spans ``lead:end`` whose security is below ``bound``, over ``LANES`` to ``MOST_DAYS`` days."""

    lead: int
    end: int
    bound: int
    first_day: int
    stop_day: int
    at: int  # where the first day's sum is
    fetch_from: int  # each span fetches ``fetch_count`` more closes into the cache, from here on
    fetch_count: int  # if zero, it fetches those of a later span


@intrinsic
def fetch(_: Any, values: Any, position: Any) -> Any:
    """Start to bring ``values[position]`` into the cache. It may lie beyond the array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array, at = (_unpacked(context, builder, *one) for one in zip(signature.args, arguments, strict=True))
        _prefetch(builder, builder.gep(array.data, [at]), _FIRST_LEVEL)

    return types.void(values, position), generate


@intrinsic
def add_whole_spans(_: Any, total: Any, closes: Any, spans: Any, currencies: Any, run: Any) -> Any:
    """Add shares x close to each day's sum, span after span, and return the first span that is left.

    It stops at one that lacks a day, has no row, or is not in the lead's currency. The sums stay in
    registers. Each product is rounded before it is added, on any processor.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = (_unpacked(context, builder, *one) for one in zip(signature.args, arguments, strict=True))
        return _Loops(builder, *given).lay()

    return types.int64(total, closes, spans, currencies, run), generate


class _Loops:
    """The code of ``add_whole_spans``, whose arguments are LLVM values here."""

    def __init__(self, builder: Any, total: Any, closes: Any, spans: Any, currencies: Any, run: Any) -> None:
        self.builder, self.closes, self.spans, self.run = builder, closes, spans, run
        self.currencies = currencies
        self.sums = builder.gep(total.data, [run.at])
        self.days = builder.sub(run.stop_day, run.first_day)
        self.first_row = builder.gep(closes.values.data, [builder.sub(run.first_day, closes.first_day)])
        self.currency = self.item(currencies, self.item(spans.security, run.lead))
        self.span = cgutils.alloca_once_value(builder, run.lead)
        self.fetched = cgutils.alloca_once_value(builder, builder.gep(closes.values.data, [run.fetch_from]))

    def lay(self) -> Any:
        """A loop of its own for each number of vectors."""
        builder = self.builder
        done, last = builder.append_basic_block(), builder.sub(self.days, _I64(LANES))
        loops = builder.switch(builder.udiv(builder.sub(self.days, _I64(1)), _I64(LANES)), done)
        for before_last in range(MOST_DAYS // LANES):
            loops.add_case(_I64(before_last), loop := builder.append_basic_block())
            builder.position_at_end(loop)
            # The last vector overlaps the one before it, and both find the same sums for those days.
            self.loop([*(_I64(number * LANES) for number in range(before_last)), last])
            builder.branch(done)
        builder.position_at_end(done)
        return builder.load(self.span)

    def loop(self, vectors: list[Any]) -> None:
        builder, spans, run = self.builder, self.spans, self.run
        sums = [cgutils.alloca_once_value(builder, self.load(self.sums, day)) for day in vectors]
        top, leave = builder.append_basic_block(), builder.append_basic_block()

        def require(left: Any, comparison: str, right: Any) -> None:
            go_on = builder.append_basic_block()
            builder.cbranch(builder.icmp_signed(comparison, left, right), go_on, leave)
            builder.position_at_end(go_on)

        builder.branch(top)
        builder.position_at_end(top)
        require(span := builder.load(self.span), "<", run.end)
        require(security := self.item(spans.security, span), "<", run.bound)
        require(self.item(spans.first, span), "<=", run.first_day)
        require(self.item(spans.stop, span), ">=", run.stop_day)
        require(self.item(self.currencies, security), "==", self.currency)
        require(self.item(self.closes.rows, security), ">=", _I64(0))
        row, shares = self.row(security), _splat(builder, self.item(spans.shares, span))
        self.fetch(span, len(vectors))
        for day, so_far in zip(vectors, sums, strict=True):
            product = builder.fmul(shares, self.load(row, day))
            builder.store(builder.fadd(builder.load(so_far), product), so_far)
        builder.store(builder.add(span, _I64(1)), self.span)
        builder.branch(top)

        builder.position_at_end(leave)
        for day, so_far in zip(vectors, sums, strict=True):
            builder.store(builder.load(so_far), self.vector(self.sums, day), align=8)

    def fetch(self, span: Any, vectors: int) -> None:
        builder, run = self.builder, self.run
        with builder.if_else(builder.icmp_signed(">", run.fetch_count, _I64(0))) as (in_a_stream, by_span):
            with in_a_stream:
                start = builder.load(self.fetched)
                with cgutils.for_range_slice(builder, _I64(0), run.fetch_count, _I64(LANES)) as (close, _):
                    _prefetch(builder, builder.gep(start, [close]), _SECOND_LEVEL)
                builder.store(builder.gep(start, [run.fetch_count]), self.fetched)
            with by_span:
                later = builder.add(span, _I64(_SPANS_AHEAD))
                later = builder.select(builder.icmp_signed("<", later, run.end), later, span)
                row = self.row(self.item(self.spans.security, later))
                for number in range(vectors + 1):
                    _prefetch(builder, builder.gep(row, [_I64(number * LANES)]), _FIRST_LEVEL)

    def row(self, security: Any) -> Any:
        builder, closes = self.builder, self.closes
        start = builder.mul(self.item(closes.rows, security), builder.extract_value(closes.values.shape, 1))
        return builder.gep(self.first_row, [start])

    def vector(self, row: Any, day: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(row, [day]), _VECTOR.as_pointer())

    def load(self, row: Any, day: Any) -> Any:
        return self.builder.load(self.vector(row, day), align=8)

    def item(self, array: Any, position: Any) -> Any:
        value = self.builder.load(self.builder.gep(array.data, [position]))
        return self.builder.sext(value, _I64) if value.type == _I32 else value


def _unpacked(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.BaseNamedTuple):
        fields = zip(kind.fields, kind.types, cgutils.unpack_tuple(builder, value), strict=True)
        return SimpleNamespace(**{name: _unpacked(context, builder, *field) for name, *field in fields})
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value)
    return context.cast(builder, value, kind, types.int64)


def _splat(builder: Any, value: Any) -> Any:
    empty = ir.Constant(_VECTOR, ir.Undefined)
    first = builder.insert_element(empty, value, _I32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_I32, LANES), [0] * LANES))


def _prefetch(builder: Any, address: Any, level: int) -> None:
    """This never faults, so the address may lie beyond the array."""
    address = builder.bitcast(address, cgutils.voidptr_t)
    arguments = address, _I32(0), _I32(level), _I32(1)  # for reading, as data
    signature = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
    builder.call(cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0"), arguments)
