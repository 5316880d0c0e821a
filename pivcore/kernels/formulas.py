"""Turning a formula into a list of instructions, which a back end runs on whole grids in one pass.

A formula is a plain function of NumPy arrays that works point by point. It may use arithmetic, squares, ``<``, ``>``,
``&``, ``|`` and ``~`` on their results, and the NumPy functions in `_FUNCTIONS`. It may index and unpack a stack of
planes, and branch on arguments that are Python values. It returns a plane, a stack, a list of those (which becomes one
stack), or a tuple of any of these. Truth values are returned as 1 and 0.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from pivcore.kernels.constants import FORMULA_INPUTS, REGISTERS, Op

Formula = Callable[..., Any]


class _Value:
    """The result of one operation; `fields` are the numbers that tell a leaf where to read.

    Equal expressions are equal values, and so are computed once.
    """

    def __init__(self, op: Op, operands: Sequence["_Value"] = (), fields: tuple[int, ...] = ()) -> None:
        self.op, self.operands, self.fields = op, operands, fields
        self._key = op, tuple(operands), fields
        self._hash = hash(self._key)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Value) and self._key == other._key


class _Traced(NDArrayOperatorsMixin):
    """Stands for a plane or a stack of planes, and records what is done with it."""

    def __init__(self, values: Sequence[_Value], *, stacked: bool) -> None:
        self.values, self.stacked = values, stacked

    def __getitem__(self, key: int | slice) -> "_Traced":
        if not self.stacked:
            raise TypeError("a formula cannot index within a plane")
        if isinstance(key, slice):
            return _Traced(self.values[key], stacked=True)
        return _Traced([self.values[key]], stacked=False)

    def __bool__(self) -> bool:
        raise TypeError("a formula cannot branch on an array; use numpy.where")

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return _FUNCTIONS[function](*args) if function in _FUNCTIONS and not options else NotImplemented

    def __array_ufunc__(self, function: Any, method: str, *args: Any, **options: Any) -> Any:
        return self.__array_function__(function, None, args, options) if method == "__call__" else NotImplemented


def _traced(value: Any) -> _Traced:
    if isinstance(value, _Traced):
        return value
    return _Traced([_Value(Op.NUMBER, fields=(int(np.float32(value).view(np.int32)),))], stacked=False)


def _operation(op: Op) -> Callable[..., Any]:
    def apply(*args: Any) -> _Traced:
        operands = [_traced(arg) for arg in args]
        count = max(len(operand.values) for operand in operands)
        columns = (operand.values if operand.stacked else [*operand.values] * count for operand in operands)
        values = [_Value(op, each) for each in zip(*columns, strict=True)]
        return _Traced(values, stacked=any(operand.stacked for operand in operands))

    return apply


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.add: _operation(Op.ADD),
    np.subtract: _operation(Op.SUBTRACT),
    np.multiply: _operation(Op.MULTIPLY),
    np.true_divide: _operation(Op.DIVIDE),
    np.minimum: _operation(Op.MINIMUM),
    np.maximum: _operation(Op.MAXIMUM),
    np.less: _operation(Op.LESS),
    np.sqrt: _operation(Op.ROOT),
    np.isnan: _operation(Op.IS_NAN),
    np.where: _operation(Op.WHERE),
    np.bitwise_and: _operation(Op.MULTIPLY),
    np.bitwise_or: _operation(Op.MAXIMUM),
    np.invert: lambda truth: 1 - truth,
    np.greater: lambda a, b: np.less(b, a),
    np.absolute: lambda a: np.maximum(a, 0 - a),
    np.power: lambda a, exponent: a * a if exponent == 2 else NotImplemented,
    np.clip: lambda a, low, high: np.minimum(np.maximum(a, low), high),
}


class Program(NamedTuple):
    """An instruction is an `Op`, the register or plane that it writes, and three registers or fields that it reads."""

    code: np.ndarray  # int32, (instructions, 5)
    planes: int
    layout: Any  # for `unpack`


def planes_of(results: Any, split: Callable[[Any], tuple[Sequence[Any], bool]]) -> tuple[list[Any], Any]:
    """Return the planes among a formula's results, and their layout. `split` gives planes, and if stacked."""
    planes: list[Any] = []

    def place(result: Any) -> int | slice:
        start, stacked = len(planes), isinstance(result, list)
        for part in result if stacked else [result]:
            own, is_stack = split(part)
            planes.extend(own)
            stacked |= is_stack
        return slice(start, len(planes)) if stacked else start

    return planes, [place(result) for result in results] if isinstance(results, tuple) else place(results)


def unpack(stack: Any, layout: Any) -> Any:
    """Return views of the computed planes, arranged as the formula returned them."""
    return tuple(stack[key] for key in layout) if isinstance(layout, list) else stack[layout]


def _instructions(results: list[_Value]) -> Iterator[tuple[int, ...]]:
    """Compute each value once and keep it until its last use. Leaves are read again, which spares registers."""
    uses: Counter[_Value] = Counter()
    waiting = list(results)
    while waiting:
        value = waiting.pop()
        uses[value] += 1
        waiting += value.operands if uses[value] == 1 else ()
    free, held = list(range(REGISTERS))[::-1], dict[_Value, int]()

    def release(value: _Value, register: int) -> None:
        uses[value] -= 1
        if not value.operands or not uses[value]:
            free.append(register)

    def compute(value: _Value) -> Any:
        if value in held:
            return held[value]
        sources = []
        for operand in value.operands:
            sources.append((yield from compute(operand)))
        for operand, source in zip(value.operands, sources):
            release(operand, source)
        if not free:
            raise TypeError(f"a formula needs over {REGISTERS} values at once; split it")
        target = free.pop()
        if value.operands:
            held[value] = target
        yield value.op, target, *(3 * (sources or value.fields))[:3]  # a spare place repeats one
        return target

    for plane, value in enumerate(results):
        register = yield from compute(value)
        yield Op.STORE, plane, register, 0, 0
        release(value, register)


class _Input(NamedTuple):
    dimensions: int  # 1 for a list of numbers, 2 for a plane, 3 for a stack
    length: int


@lru_cache(maxsize=256)
def _program(formula: Formula, arguments: tuple[Any, ...]) -> Program:
    traced, number = [], 0
    for argument in arguments:
        if isinstance(argument, _Input):
            op = Op.LOAD_ONE if argument.dimensions == 1 else Op.LOAD
            values = [_Value(op, fields=(number, plane)) for plane in range(argument.length)]
            argument, number = _Traced(values, stacked=argument.dimensions != 2), number + 1
        traced.append(argument)
    if number > FORMULA_INPUTS:
        raise TypeError(f"a formula takes at most {FORMULA_INPUTS} arrays")
    results, layout = planes_of(formula(*traced), lambda result: (_traced(result).values, _traced(result).stacked))
    return Program(np.array(list(_instructions(results)), np.int32), len(results), layout)


def is_array(argument: Any) -> bool:
    return getattr(argument, "ndim", 0) > 0


def grid_of(args: Sequence[Any]) -> tuple[int, ...]:
    """Return the shape of the planes among a formula's arguments, which must all have the same."""
    (shape,) = {arg.shape[-2:] for arg in args if is_array(arg) and arg.ndim > 1}
    return shape


def translate(formula: Formula, args: Sequence[Any]) -> Program:
    """Return the instructions for these arguments. Only the values of those that are not arrays matter."""
    kinds = (_Input(arg.ndim, 1 if arg.ndim == 2 else len(arg)) if is_array(arg) else arg for arg in args)
    return _program(formula, tuple(kinds))
