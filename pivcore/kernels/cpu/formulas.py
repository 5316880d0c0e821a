"""Running a translated formula, one instruction at a time on a stretch of points that stays in the cache.

A register is an address and a step. So a plane is read where it lies, and a number, whose step is 0, is held once.
"""

import numpy as np

from pivcore.kernels.constants import REGISTERS, Op
from pivcore.kernels.cpu.compiler import helper, kernel
from pivcore.kernels.cpu.simd import (
    Pointer,
    address,
    at_address,
    known,
    larger,
    load,
    pointer,
    prefetch,
    root,
    smaller,
    spread,
    store,
    where,
)

STRETCH = 256  # points in a register
SCRATCH = REGISTERS * (STRETCH + 8)  # floats: a stretch for each register, and then a number for each
_LOAD, _LOAD_ONE, _NUMBER, _STORE, _ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _MINIMUM, _MAXIMUM, _LESS, _ROOT, _IS_NAN, _ = (
    map(int, Op)
)


@helper
def _operate(op: int, a: Pointer, da: int, b: Pointer, db: int, c: Pointer, dc: int, out: Pointer, count: int) -> None:
    """Each operation has its own loop over `count` vectors, so that the choice is made once for a stretch."""
    if op == _ADD:
        for i in range(count):
            store(out, 8 * i, load(a, da * i) + load(b, db * i))
    elif op == _SUBTRACT:
        for i in range(count):
            store(out, 8 * i, load(a, da * i) - load(b, db * i))
    elif op == _MULTIPLY:
        for i in range(count):
            store(out, 8 * i, load(a, da * i) * load(b, db * i))
    elif op == _DIVIDE:
        for i in range(count):
            store(out, 8 * i, load(a, da * i) / load(b, db * i))
    elif op == _MINIMUM:
        for i in range(count):
            store(out, 8 * i, where(known(load(a, da * i)), smaller(load(a, da * i), load(b, db * i)), np.nan))
    elif op == _MAXIMUM:
        for i in range(count):
            store(out, 8 * i, where(known(load(a, da * i)), larger(load(a, da * i), load(b, db * i)), np.nan))
    elif op == _LESS:
        for i in range(count):
            store(out, 8 * i, where(load(a, da * i) < load(b, db * i), 1, 0))
    elif op == _ROOT:
        for i in range(count):
            store(out, 8 * i, root(load(a, da * i)))
    elif op == _IS_NAN:
        for i in range(count):
            store(out, 8 * i, where(known(load(a, da * i)), 0, 1))
    elif op == _STORE:
        for i in range(count):
            store(out, 8 * i, load(a, da * i))
    else:
        for i in range(count):
            store(out, 8 * i, where(load(a, da * i) == 0, load(c, dc * i), load(b, db * i)))


@kernel
def evaluate(
    first: int,
    last: int,
    code: np.ndarray,
    inputs: np.ndarray,
    places: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """`first` and `last` count stretches. `inputs` has the addresses of the arguments, and `out` has flat planes.

    `places` is (2, `REGISTERS`), all 0, for each register's address and step.
    """
    size, numbers, held, steps = out.shape[1], code.view(np.float32), pointer(places, 0), pointer(places, REGISTERS)
    for start in range(first * STRETCH, last * STRETCH, STRETCH):
        count = min(STRETCH, size - start)
        for line in range(len(code)):
            op, target, a, b, c = code[line, 0], code[line, 1], code[line, 2], code[line, 3], code[line, 4]
            result, step = pointer(scratch, target * STRETCH), 8
            if op == _STORE:
                result, source = pointer(out, target * size + start), at_address(held[a])
                if count < STRETCH:
                    for i in range(count):
                        result[i] = source[i if steps[a] else 0]
                elif held[a] != address(result):
                    _operate(op, source, steps[a], source, 0, source, 0, result, STRETCH // 8)
                continue
            if op == _LOAD:
                source = pointer(at_address(inputs[a]), b * size + start)
                if count < STRETCH:
                    for i in range(count):
                        result[i] = source[i]
                else:
                    result = source
                    for i in range(STRETCH, 2 * STRETCH, 16):
                        prefetch(source, i)
            elif op < _STORE:
                result, step = pointer(scratch, REGISTERS * STRETCH + 8 * target), 0
                store(result, 0, spread(numbers[line, 2] if op == _NUMBER else at_address(inputs[a])[b]))
            else:
                step = steps[a] | steps[b] | steps[c]
                if not step:
                    result = pointer(scratch, REGISTERS * STRETCH + 8 * target)
                elif count == STRETCH and code[line + 1, 0] == _STORE and code[line + 1, 2] == target:
                    result = pointer(out, code[line + 1, 1] * size + start)
                one, two, three = at_address(held[a]), at_address(held[b]), at_address(held[c])
                _operate(op, one, steps[a], two, steps[b], three, steps[c], result, STRETCH // 8 if step else 1)
            held[target], steps[target] = address(result), step
