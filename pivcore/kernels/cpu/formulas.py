"""Running a translated formula, one instruction at a time on a stretch of points that stays in the cache."""

from typing import Any

import numpy as np

from pivcore.kernels.constants import Op
from pivcore.kernels.cpu.compiler import helper, kernel
from pivcore.kernels.cpu.simd import Pointer, known, larger, load, pointer, root, smaller, spread, store, where

STRETCH = 256  # points in a register
_LOAD, _LOAD_ONE, _NUMBER, _STORE, _ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _MINIMUM, _MAXIMUM, _LESS, _ROOT, _IS_NAN, _ = (
    map(int, Op)
)


@helper
def copy(source: Pointer, target: Pointer, count: int) -> None:
    if count < 8:
        for i in range(count):
            target[i] = source[i]
    else:
        for i in range(0, count - 8, 8):
            store(target, i, load(source, i))
        store(target, count - 8, load(source, count - 8))


@helper
def _operate(op: int, a: Pointer, b: Pointer, c: Pointer, out: Pointer) -> None:
    """Each operation has its own loop, so that the choice is made once for a stretch."""
    if op == _ADD:
        for i in range(0, STRETCH, 8):
            store(out, i, load(a, i) + load(b, i))
    elif op == _SUBTRACT:
        for i in range(0, STRETCH, 8):
            store(out, i, load(a, i) - load(b, i))
    elif op == _MULTIPLY:
        for i in range(0, STRETCH, 8):
            store(out, i, load(a, i) * load(b, i))
    elif op == _DIVIDE:
        for i in range(0, STRETCH, 8):
            store(out, i, load(a, i) / load(b, i))
    elif op == _MINIMUM:
        for i in range(0, STRETCH, 8):
            store(out, i, where(known(load(a, i)), smaller(load(a, i), load(b, i)), np.nan))
    elif op == _MAXIMUM:
        for i in range(0, STRETCH, 8):
            store(out, i, where(known(load(a, i)), larger(load(a, i), load(b, i)), np.nan))
    elif op == _LESS:
        for i in range(0, STRETCH, 8):
            store(out, i, where(load(a, i) < load(b, i), 1, 0))
    elif op == _ROOT:
        for i in range(0, STRETCH, 8):
            store(out, i, root(load(a, i)))
    elif op == _IS_NAN:
        for i in range(0, STRETCH, 8):
            store(out, i, where(known(load(a, i)), 0, 1))
    else:
        for i in range(0, STRETCH, 8):
            store(out, i, where(load(a, i) == 0, load(c, i), load(b, i)))


@kernel
def evaluate(
    first: int, last: int, code: np.ndarray, numbers: np.ndarray, inputs: Any, registers: np.ndarray, out: np.ndarray
) -> None:
    """`first` and `last` count stretches, `numbers` is the code read as floats, and all planes are flat."""
    size = out.shape[1]
    for start in range(first * STRETCH, last * STRETCH, STRETCH):
        count = min(STRETCH, size - start)
        for line in range(len(code)):
            op, target, a, b, c = code[line, 0], code[line, 1], code[line, 2], code[line, 3], code[line, 4]
            result = pointer(registers, target * STRETCH)
            if op > _STORE:
                _operate(
                    op,
                    pointer(registers, a * STRETCH),
                    pointer(registers, b * STRETCH),
                    pointer(registers, c * STRETCH),
                    result,
                )
            elif op == _STORE:
                copy(pointer(registers, a * STRETCH), pointer(out, target * size + start), count)
            elif op == _LOAD:
                copy(pointer(inputs[a], b * size + start), result, count)
            else:
                number = spread(numbers[line, 2] if op == _NUMBER else inputs[a][b])
                for i in range(0, STRETCH, 8):
                    store(result, i, number)
