"""A vector of float32 lanes for Numba, with pointers to load it from.

It has 16 lanes with AVX-512, and otherwise 8, which LLVM maps to one register with AVX and to two with SSE or NEON.
Vectors take the usual arithmetic and comparisons, with each other and with numbers. Nothing here checks bounds.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, models, register_model, type_callable

from pivcore.kernels.cpu.compiler import inlined

Vector = Any  # what the annotations of compiled functions call these types
Pointer = Any
intrinsic: Any = extending.intrinsic  # its functions are called without their first argument

_, _, _FEATURES = cpu_target.target_context.codegen().magic_tuple()  # Numba keeps a cache for each set of them
LANES = 16 if "+avx512vl" in _FEATURES.split(",") else 8

_HALVINGS = [distance for distance in (8, 4, 2, 1) if distance < LANES]
_F32, _I32 = ir.FloatType(), ir.IntType(32)
_LANES, _FLAGS = ir.VectorType(_F32, LANES), ir.VectorType(ir.IntType(1), LANES)


class Lanes(types.Type):
    def __init__(self, name: str, layout: ir.VectorType) -> None:
        super().__init__(name)
        self.layout = layout


lanes, flags = Lanes(f"float32x{LANES}", _LANES), Lanes(f"boolx{LANES}", _FLAGS)


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, kind.layout)


def _shuffle(builder: Any, a: Any, b: Any, order: Sequence[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_I32, len(order)), list(order)))


def _vectors(context: Any, builder: Any, kinds: Sequence[Any], values: Sequence[Any]) -> list[Any]:
    """Spread each number among the values over all lanes."""
    out = []
    for kind, value in zip(kinds, values):
        if not isinstance(kind, Lanes):
            scalar = context.cast(builder, value, kind, types.float32)
            first = builder.insert_element(ir.Constant(_LANES, None), scalar, _I32(0))
            value = _shuffle(builder, first, first, [0] * LANES)
        out.append(value)
    return out


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, signature, args: emit(builder, *_vectors(context, builder, signature.args, args))


def _operator(operation: Any, result: Lanes, emit: Callable[..., Any]) -> None:
    def typer(a: Any, b: Any) -> Lanes | None:
        return result if isinstance(a, Lanes) or isinstance(b, Lanes) else None

    type_callable(operation)(lambda context: typer)
    for kinds in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(operation, *kinds)(_lowering(emit))


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _operator(
            getattr(operator, _prefix + _name),
            lanes,
            lambda builder, a, b, name=_instruction: getattr(builder, name)(a, b, flags=["contract"]),
        )
for _name, _sign in {"lt": "<", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _operator(getattr(operator, _name), flags, lambda builder, a, b, sign=_sign: builder.fcmp_ordered(sign, a, b))
_operator(operator.and_, flags, lambda builder, a, b: builder.and_(a, b))
_operator(operator.or_, flags, lambda builder, a, b: builder.or_(a, b))


def _unary(result: Any, emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda typing, a: (result(a), _lowering(emit)))


def _binary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda typing, a, b: (lanes(a, b), _lowering(emit)))


def _builtin(name: str) -> Any:
    def emit(builder: Any, a: Any) -> Any:
        function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(_LANES, [_LANES]), name)
        return builder.call(function, [a])

    return _unary(lanes, emit)


def shuffler(*order: int) -> Any:
    """Make a function of two vectors that picks these lanes; those of the second count on from `LANES`."""
    return _binary(lambda builder, a, b: _shuffle(builder, a, b, order))


def in_fours(*order: int) -> list[int]:
    """Repeat for each group of four lanes a choice among that group; 4 to 7 are those of a second vector."""
    return [first + lane % 4 + LANES * (lane // 4) for first in range(0, LANES, 4) for lane in order]


def _pair_sums(builder: Any, a: Any, b: Any) -> Any:
    return builder.fadd(_shuffle(builder, a, b, in_fours(0, 2, 4, 6)), _shuffle(builder, a, b, in_fours(1, 3, 5, 7)))


def _total(builder: Any, a: Any) -> Any:
    for distance in _HALVINGS:
        a = builder.fadd(a, _shuffle(builder, a, a, [lane ^ distance for lane in range(LANES)]))
    return builder.extract_element(a, _I32(0))


spread = _unary(lanes, lambda builder, a: a)
floor = _builtin(f"llvm.floor.v{LANES}f32")
magnitude = _builtin(f"llvm.fabs.v{LANES}f32")
root = _builtin(f"llvm.sqrt.v{LANES}f32")
known = _unary(flags, lambda builder, a: builder.fcmp_ordered("ord", a, a))  # not NaN
total = _unary(types.float32, _total)
bits = _unary(types.int64, lambda builder, a: builder.zext(builder.bitcast(a, ir.IntType(LANES)), ir.IntType(64)))
larger = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
smaller = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
pair_sums = _binary(_pair_sums)  # in each group of four lanes: a0 + a1, a2 + a3, b0 + b1, b2 + b3
evens_of, odds_of = shuffler(*range(0, 2 * LANES, 2)), shuffler(*range(1, 2 * LANES, 2))
backwards = _unary(lanes, lambda builder, a: _shuffle(builder, a, a, range(LANES)[::-1]))


def repeater(times: int) -> Any:
    """Make a function that fills a vector with the first lanes of another, each so many times."""
    return _unary(lanes, lambda builder, a: _shuffle(builder, a, a, [lane // times for lane in range(LANES)]))


@intrinsic
def where(typing: Any, condition: Any, a: Any, b: Any) -> Any:
    return lanes(condition, a, b), _lowering(lambda builder, *args: builder.select(*args))


@intrinsic
def lane_numbers(typing: Any) -> Any:
    return lanes(), lambda *_: ir.Constant(_LANES, [float(number) for number in range(LANES)])


@intrinsic
def pointer(typing: Any, array: Any, offset: Any) -> Any:
    """The address of element `offset` of a contiguous array, which the caller must keep alive, or of a pointer."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        is_array = isinstance(array, types.Array)
        return builder.gep(
            context.make_array(array)(context, builder, args[0]).data if is_array else args[0], [args[1]]
        )

    return types.CPointer(array.dtype)(array, types.intp), emit


@intrinsic
def retyped(typing: Any, place: Any, scalar: Any) -> Any:
    """The same address as a pointer to another NumPy type."""
    kind = types.CPointer(scalar.instance_type)
    return kind(place, scalar), lambda context, builder, _, args: builder.bitcast(args[0], context.get_value_type(kind))


@intrinsic
def address(typing: Any, place: Any) -> Any:
    """A pointer as a number, which an array can hold."""
    return types.int64(place), lambda context, builder, _, args: builder.ptrtoint(args[0], ir.IntType(64))


@intrinsic
def at_address(typing: Any, number: Any) -> Any:
    kind = types.CPointer(types.float32)
    return kind(types.int64), lambda context, builder, _, args: builder.inttoptr(args[0], context.get_value_type(kind))


@intrinsic
def first_bit(typing: Any, number: Any) -> Any:
    """The place of the lowest bit that is set."""
    return types.int64(types.int64), lambda context, builder, _, args: builder.cttz(args[0], cgutils.true_bit)


@intrinsic
def prefetch(typing: Any, base: Any, offset: Any) -> Any:
    """Start to bring a line into the second-level cache. Any address will do."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _I32, _I32, _I32])
        place = builder.bitcast(builder.gep(args[0], [args[1]]), cgutils.voidptr_t)
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), [place, *map(_I32, (0, 2, 1))]
        )

    return types.none(base, types.intp), emit


def _load(builder: Any, base: Any, offset: Any, element: Any = _F32) -> Any:
    kind = ir.VectorType(element, LANES)
    return builder.load(builder.bitcast(builder.gep(base, [offset]), kind.as_pointer()), align=1)


def _store(builder: Any, base: Any, offset: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(builder.gep(base, [offset]), value.type.as_pointer()), align=4)


def _whole_or_part(builder: Any, count: Any) -> Any:
    return builder.if_else(builder.icmp_signed(">=", count, count.type(LANES)), likely=True)


@intrinsic
def load(typing: Any, base: Any, offset: Any) -> Any:
    return lanes(base, types.intp), lambda context, builder, _, args: _load(builder, *args)


@intrinsic
def store(typing: Any, base: Any, offset: Any, vector: Any) -> Any:
    return types.none(base, types.intp, lanes), lambda context, builder, _, args: _store(builder, *args)


@intrinsic
def load_before(typing: Any, base: Any, offset: Any, end: Any) -> Any:
    """Load floats or unsigned integers, but read nothing from element `end` on. Those lanes are 0."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        element, count = context.get_value_type(base.dtype), builder.sub(args[2], args[1])
        kind, before = ir.VectorType(element, LANES), []
        with _whole_or_part(builder, count) as (whole, part):
            with whole:
                before.append((_load(builder, args[0], args[1], element), builder.block))
            with part:
                spare = cgutils.alloca_once_value(builder, ir.Constant(kind, None))
                cgutils.raw_memcpy(builder, spare, builder.gep(args[0], [args[1]]), count, base.dtype.bitwidth // 8)
                before.append((builder.load(spare), builder.block))
        values = builder.phi(kind)
        for value, block in before:
            values.add_incoming(value, block)
        return values if element == _F32 else builder.uitofp(values, _LANES)

    return lanes(base, types.intp, types.intp), emit


@intrinsic
def store_before(typing: Any, base: Any, offset: Any, end: Any, vector: Any) -> Any:
    """Store a vector, but write nothing from element `end` on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        count = builder.sub(args[2], args[1])
        with _whole_or_part(builder, count) as (whole, part):
            with whole:
                _store(builder, args[0], args[1], args[3])
            with part:
                spare = cgutils.alloca_once_value(builder, args[3])
                cgutils.raw_memcpy(builder, builder.gep(args[0], [args[1]]), spare, count, 4)

    return types.none(base, types.intp, types.intp, lanes), emit


@intrinsic
def store_fours(typing: Any, base: Any, stride: Any, vector: Any) -> Any:
    """Store the groups of four lanes `stride` floats apart."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        for group in range(LANES // 4):
            four = _shuffle(builder, args[2], args[2], range(4 * group, 4 * group + 4))
            _store(builder, args[0], builder.mul(args[1], args[1].type(group)), four)

    return types.none(base, types.intp, lanes), emit


@intrinsic
def copy(typing: Any, source: Any, target: Any, count: Any) -> Any:
    """Copy floats between places that do not overlap."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        cgutils.raw_memcpy(builder, args[1], args[0], args[2], 4)

    return types.none(source, target, types.intp), emit


@intrinsic
def transpose(typing: Any, source: Any, rows: Any, target: Any, target_stride: Any) -> Any:
    """Copy a square of `LANES` rows, turning rows into columns. `rows` is their stride, or points at their offsets."""
    listed = isinstance(rows, types.CPointer)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        numbers = [args[3].type(row) for row in range(LANES)]
        offsets = (builder.load(builder.gep(args[1], [n])) if listed else builder.mul(args[1], n) for n in numbers)
        vectors = [_load(builder, args[0], offset) for offset in offsets]
        for distance in _HALVINGS:
            low = [lane - distance + LANES if lane & distance else lane for lane in range(LANES)]
            high = [lane + LANES if lane & distance else lane + distance for lane in range(LANES)]
            vectors = [
                _shuffle(builder, vectors[row & ~distance], vectors[row | distance], high if row & distance else low)
                for row in range(LANES)
            ]
        for number, vector in zip(numbers, vectors):
            _store(builder, args[2], builder.mul(args[3], number), vector)

    return types.none(source, rows if listed else types.intp, target, types.intp), emit


@inlined
def sums_of_fours(a: Vector, b: Vector, c: Vector, d: Vector) -> Vector:
    """In each group of four lanes, the sums of that group of a, b, c and d."""
    return pair_sums(pair_sums(a, b), pair_sums(c, d))


def padded(count: int) -> int:
    """Round up to whole vectors."""
    return -(-count // LANES) * LANES
