"""Sixteen pair distances at once, written as LLVM vectors, which it lowers for any processor.

The compiler would vectorise a plain loop too, but it would neither pack the lanes that pass a test
nor interleave the vector work with the scalar additions to the histogram.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 16
COPIES = 4
"""Neighbouring lanes add into separate copies of the histogram, so that they need not wait."""
TICK_BITS = 15
TICKS = 1 << TICK_BITS
"""A distance is rounded down to one of this many ticks in its bin."""

# Callers leave out the first argument, which a type checker cannot know.
_intrinsic: Any = intrinsic
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)
_HALF = ir.VectorType(ir.IntType(32), 8)
_KEPT_FIRST = ir.ArrayType(ir.VectorType(ir.IntType(8), 8), 256)(
    [sorted(range(8), key=lambda lane: not bits >> lane & 1) for bits in range(256)]
)
"""For each choice of lanes out of eight, the order that puts the chosen ones first."""


class _Vectors:
    """Vector operations on the arguments of an intrinsic, which are named by their position."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.context, self.builder = context, builder
        self.kinds, self.values = signature.args, values

    def _pointer(self, array: int, row: int, offset: int, kind: Any, skip: Any = None) -> Any:
        struct = self.context.make_array(self.kinds[array])(
            self.context, self.builder, self.values[array]
        )
        width = self.builder.extract_value(struct.shape, 1)
        place = self.builder.add(self.builder.mul(width, width.type(row)), self.values[offset])
        place = place if skip is None else self.builder.add(place, skip)
        return self.builder.bitcast(self.builder.gep(struct.data, [place]), kind.as_pointer())

    def load(self, array: int, row: int, offset: int) -> Any:
        return self.builder.load(self._pointer(array, row, offset, _FLOATS), align=4)

    def store(self, vector: Any, array: int, row: int, offset: int, skip: Any = None) -> None:
        pointer = self._pointer(array, row, offset, vector.type, skip)
        self.builder.store(vector, pointer, align=4)

    def repeat(self, number: Any) -> Any:
        empty = ir.VectorType(number.type, LANES)(None)
        first = self.builder.insert_element(empty, number, ir.IntType(32)(0))
        return self.builder.shuffle_vector(first, first, _INTEGERS(None))

    def spread(self, argument: int) -> list[Any]:
        """Return each number of a tuple in all lanes."""
        return [self.repeat(n) for n in cgutils.unpack_tuple(self.builder, self.values[argument])]

    def bits(self, mask: Any) -> Any:
        packed = self.builder.bitcast(mask, ir.IntType(mask.type.count))
        return self.builder.zext(packed, ir.IntType(64))

    def has(self, feature: str) -> bool:
        return f"+{feature}" in self.context.codegen().magic_tuple()[2].split(",")

    def store_kept(self, vectors: list[Any], keep: Any, array: int, offset: int) -> None:
        """Store the kept lanes of each vector side by side, in its own row. Needs AVX2."""
        if self.has("avx512f"):
            for row, vector in enumerate(vectors):
                packed = self._call("x86.avx512.mask.compress.v16f32", vector, vector, keep)
                self.store(packed, array, row, offset)
            return
        orders = cgutils.global_constant(self.builder.module, "kept_lanes_first", _KEPT_FIRST)
        skip = None
        for first in (0, 8):
            half = _HALF(list(range(first, first + 8)))
            bits = self.bits(self.builder.shuffle_vector(keep, keep, half))
            order = self.builder.load(self.builder.gep(orders, [bits.type(0), bits]))
            for row, vector in enumerate(vectors):
                lanes = self.builder.shuffle_vector(vector, vector, half)
                packed = self._call("x86.avx2.permps", lanes, self.builder.zext(order, _HALF))
                self.store(packed, array, row, offset, skip)
            skip = self.builder.ctpop(bits)

    def _call(self, name: str, *arguments: Any) -> Any:
        kind = ir.FunctionType(arguments[0].type, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.{name}")
        return self.builder.call(function, arguments)

    def call(self, name: str, *vectors: Any) -> Any:
        return self._call(f"{name}.v{LANES}f32", *vectors)

    def at_most(self, vector: Any, high: Any) -> Any:
        return self.builder.select(self.builder.fcmp_ordered("<", vector, high), vector, high)

    def at_least(self, vector: Any, low: Any) -> Any:
        return self.builder.select(self.builder.fcmp_ordered(">", vector, low), vector, low)

    def squared_length(self, offsets: list[Any]) -> Any:
        square = self.builder.fmul(offsets[0], offsets[0])
        for offset in offsets[1:]:
            square = self.call("fmuladd", offset, offset, square)
        return square


@_intrinsic
def gather_lanes(
    typing: Any, rows: Any, first: Any, stop: Any, box: Any, near: Any, filled: Any
) -> Any:
    """Copy the points from `first` up to `stop` to `near`; return how many were kept.

    Their x, y, z and the bits of their index are written from column `filled` on. `box` is the low
    corner, the high corner and the squared reach. Points out of the box's reach are dropped where
    the processor can pack a vector quickly.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = _Vectors(context, builder, signature, values)
        start, end = (vectors.repeat(builder.trunc(values[k], ir.IntType(32))) for k in (1, 2))
        index = builder.add(start, _INTEGERS(list(range(LANES))))
        outputs = [
            *(vectors.load(0, axis, 1) for axis in range(3)),
            builder.bitcast(index, _FLOATS),
        ]
        keep = builder.icmp_signed("<", index, end)
        if vectors.has("avx2"):
            *corners, reach = vectors.spread(3)
            gaps = [
                builder.fsub(value, vectors.at_least(vectors.at_most(value, high), low))
                for value, low, high in zip(outputs[:3], corners[:3], corners[3:], strict=True)
            ]
            within = builder.fcmp_ordered("<=", vectors.squared_length(gaps), reach)
            keep = builder.and_(keep, within)
            vectors.store_kept(outputs, keep, 4, 5)
        else:
            for row, vector in enumerate(outputs):
                vectors.store(vector, 4, row, 5)
        return builder.ctpop(vectors.bits(keep))

    index = types.int64
    return index(rows, index, index, box, near, index), generate


@_intrinsic
def bin_lanes(
    typing: Any, near: Any, first: Any, point: Any, ruler: Any, sides: Any, entries: Any
) -> Any:
    """Pair `point` with `near` from `first` on; write their slots and weights to `entries`.

    Lengths are in units of one bin. `ruler` is (shift, top, numerator, sure), of which the first
    two are in ticks: a distance goes to the tick `shift` further on, at most `top`, with the
    whole-number weight numerator / overlap. Returns one bit for each lane that is in doubt, as its
    tick has none of the bits in `sure`.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = _Vectors(context, builder, signature, values)
        shift, top, numerator, sure = vectors.spread(3)
        offsets = [
            builder.fsub(vectors.load(0, axis, 1), centre)
            for axis, centre in enumerate(vectors.spread(2))
        ]
        distance = vectors.call("sqrt", vectors.squared_length(offsets))
        place = vectors.call("fmuladd", distance, _FLOATS([float(TICKS)] * LANES), shift)
        place = vectors.at_least(place, _FLOATS([TICKS / 2] * LANES))
        # Pairs that do not count go to spare bins from `top` on, where no two lanes share a slot.
        spare = builder.fadd(top, _FLOATS([float(lane // COPIES * TICKS) for lane in range(LANES)]))
        ticks = builder.fptosi(vectors.at_most(place, spare), _INTEGERS)
        bins = builder.lshr(ticks, _INTEGERS([TICK_BITS] * LANES))
        copies = _INTEGERS([lane % COPIES for lane in range(LANES)])
        vectors.store(builder.add(builder.mul(bins, _INTEGERS([COPIES] * LANES)), copies), 5, 0, 1)
        if sides != types.none:
            x, y, z = (
                builder.fsub(side, vectors.call("fabs", offset))
                for side, offset in zip(vectors.spread(4), offsets, strict=True)
            )
            # Out of reach this may overflow, into a bin that nobody reads.
            weight = builder.fdiv(numerator, builder.fmul(builder.fmul(x, y), z))
            vectors.store(builder.fptosi(weight, _INTEGERS), 5, 1, 1)
        return vectors.bits(builder.icmp_signed("==", builder.and_(ticks, sure), _INTEGERS(None)))

    return types.int64(near, types.int64, point, ruler, sides, entries), generate
