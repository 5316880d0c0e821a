"""A vector of eight float32 lanes for Numba, with pointers to load it from.

LLVM maps it to the machine's own registers: one with AVX, two with SSE or NEON. Vectors take the usual
arithmetic and comparisons, with each other and with numbers. Nothing here checks bounds.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from pivcore.kernels.cpu.compiler import helper

Vector = Any  # what the annotations of compiled functions call these types
Pointer = Any
intrinsic: Any = extending.intrinsic  # its functions are called without their first argument

_F32, _I32 = ir.FloatType(), ir.IntType(32)
_LANES, _FLAGS = ir.VectorType(_F32, 8), ir.VectorType(ir.IntType(1), 8)


class Lanes(types.Type):
    def __init__(self, name: str, layout: ir.VectorType) -> None:
        super().__init__(name)
        self.layout = layout


lanes, flags = Lanes("float32x8", _LANES), Lanes("boolx8", _FLAGS)


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, kind.layout)


def _shuffle(builder: Any, a: Any, b: Any, order: Sequence[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_I32, 8), list(order)))


def _vectors(context: Any, builder: Any, kinds: Sequence[Any], values: Sequence[Any]) -> list[Any]:
    """Spread each number among the values over all lanes."""
    out = []
    for kind, value in zip(kinds, values):
        if not isinstance(kind, Lanes):
            scalar = context.cast(builder, value, kind, types.float32)
            first = builder.insert_element(ir.Constant(_LANES, None), scalar, _I32(0))
            value = _shuffle(builder, first, first, [0] * 8)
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
    """Make a function of two vectors that picks these lanes; 8 to 15 are those of the second."""
    return _binary(lambda builder, a, b: _shuffle(builder, a, b, order))


def _pair_sums(builder: Any, a: Any, b: Any) -> Any:
    order = 0, 2, 8, 10, 4, 6, 12, 14
    return builder.fadd(_shuffle(builder, a, b, order), _shuffle(builder, a, b, [lane + 1 for lane in order]))


def _total(builder: Any, a: Any) -> Any:
    for distance in (4, 2, 1):
        a = builder.fadd(a, _shuffle(builder, a, a, [lane ^ distance for lane in range(8)]))
    return builder.extract_element(a, _I32(0))


spread = _unary(lanes, lambda builder, a: a)
floor = _builtin("llvm.floor.v8f32")
magnitude = _builtin("llvm.fabs.v8f32")
root = _builtin("llvm.sqrt.v8f32")
known = _unary(flags, lambda builder, a: builder.fcmp_ordered("ord", a, a))  # not NaN
total = _unary(types.float32, _total)
bits = _unary(types.int64, lambda builder, a: builder.zext(builder.bitcast(a, ir.IntType(8)), ir.IntType(64)))
larger = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
smaller = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
pair_sums = _binary(_pair_sums)  # per half: a0 + a1, a2 + a3, b0 + b1, b2 + b3
low_halves, high_halves = shuffler(0, 1, 2, 3, 8, 9, 10, 11), shuffler(4, 5, 6, 7, 12, 13, 14, 15)
evens_of, odds_of = shuffler(*range(0, 16, 2)), shuffler(*range(1, 16, 2))


@intrinsic
def where(typing: Any, condition: Any, a: Any, b: Any) -> Any:
    return lanes(condition, a, b), _lowering(lambda builder, *args: builder.select(*args))


@intrinsic
def lane_numbers(typing: Any) -> Any:
    return lanes(), lambda *_: ir.Constant(_LANES, [float(number) for number in range(8)])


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


def _load(builder: Any, base: Any, offset: Any) -> Any:
    return builder.load(builder.bitcast(builder.gep(base, [offset]), _LANES.as_pointer()), align=4)


def _store(builder: Any, base: Any, offset: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(builder.gep(base, [offset]), _LANES.as_pointer()), align=4)


@intrinsic
def load(typing: Any, base: Any, offset: Any) -> Any:
    return lanes(base, types.intp), lambda context, builder, _, args: _load(builder, *args)


@intrinsic
def store(typing: Any, base: Any, offset: Any, vector: Any) -> Any:
    return types.none(base, types.intp, lanes), lambda context, builder, _, args: _store(builder, *args)


@intrinsic
def transpose(typing: Any, source: Any, source_stride: Any, target: Any, target_stride: Any) -> Any:
    """Copy eight rows of eight numbers, turning rows into columns."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        rows = [_load(builder, args[0], builder.mul(args[1], args[1].type(row))) for row in range(8)]
        for distance in (1, 2, 4):
            low = [lane - distance + 8 if lane & distance else lane for lane in range(8)]
            high = [lane + 8 if lane & distance else lane + distance for lane in range(8)]
            rows = [
                _shuffle(builder, rows[row & ~distance], rows[row | distance], high if row & distance else low)
                for row in range(8)
            ]
        for row, vector in enumerate(rows):
            _store(builder, args[2], builder.mul(args[3], args[3].type(row)), vector)

    return types.none(source, types.intp, target, types.intp), emit


@helper
def copy(source: Pointer, target: Pointer, count: int) -> None:
    if count < 8:
        for i in range(count):
            target[i] = source[i]
    else:
        for i in range(0, count - 8, 8):
            store(target, i, load(source, i))
        store(target, count - 8, load(source, count - 8))
