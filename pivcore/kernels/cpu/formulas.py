"""Running a translated formula, one instruction at a time on a stretch of points that stays in the cache.

A register is an address and a step. So a plane is read where it lies, and a number, whose step is 0, is held once.
"""

import numpy as np

from pivcore.kernels.constants import REGISTERS, Op
from pivcore.kernels.cpu.compiler import helper, kernel
from pivcore.kernels.cpu.simd import (
    LANES,
    Pointer,
    address,
    at_address,
    copy,
    known,
    larger,
    load,
    pointer,
    prefetch,
    retyped,
    root,
    smaller,
    spread,
    store,
    store_before,
    where,
)

STRETCH = 32 * LANES  # points in a register
SCRATCH = REGISTERS * (STRETCH + LANES)  # floats: a stretch for each register, and then a number for each
_LOAD, _LOAD_ONE, _NUMBER, _STORE, _ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _MINIMUM, _MAXIMUM, _LESS, _ROOT, _IS_NAN, _ = (
    map(int, Op)
)


@helper
def _operate(op: int, a: Pointer, da: int, b: Pointer, db: int, c: Pointer, dc: int, out: Pointer, count: int) -> None:
    """Each operation has its own loop over `count` vectors, so that the choice is made once for a stretch."""
    if op == _ADD:
        for i in range(count):
            store(out, LANES * i, load(a, da * i) + load(b, db * i))
    elif op == _SUBTRACT:
        for i in range(count):
            store(out, LANES * i, load(a, da * i) - load(b, db * i))
    elif op == _MULTIPLY:
        for i in range(count):
            store(out, LANES * i, load(a, da * i) * load(b, db * i))
    elif op == _DIVIDE:
        for i in range(count):
            store(out, LANES * i, load(a, da * i) / load(b, db * i))
    elif op == _MINIMUM:
        for i in range(count):
            store(out, LANES * i, where(known(load(a, da * i)), smaller(load(a, da * i), load(b, db * i)), np.nan))
    elif op == _MAXIMUM:
        for i in range(count):
            store(out, LANES * i, where(known(load(a, da * i)), larger(load(a, da * i), load(b, db * i)), np.nan))
    elif op == _LESS:
        for i in range(count):
            store(out, LANES * i, where(load(a, da * i) < load(b, db * i), 1, 0))
    elif op == _ROOT:
        for i in range(count):
            store(out, LANES * i, root(load(a, da * i)))
    elif op == _IS_NAN:
        for i in range(count):
            store(out, LANES * i, where(known(load(a, da * i)), 0, 1))
    else:
        for i in range(count):
            store(out, LANES * i, where(load(a, da * i) == 0, load(c, dc * i), load(b, db * i)))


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
    size, arguments, held, steps = out.shape[1], pointer(inputs, 0), pointer(places, 0), pointer(places, REGISTERS)
    for start in range(first * STRETCH, last * STRETCH, STRETCH):
        count = min(STRETCH, size - start)
        for number in range(len(code)):
            line, following = pointer(code, 5 * number), pointer(code, 5 * number + 5)
            op, target, a, b, c = line[0], line[1], line[2], line[3], line[4]
            result, step = pointer(scratch, target * STRETCH), LANES
            if op == _STORE:
                result, source = pointer(out, target * size + start), at_address(held[a])
                if not steps[a]:
                    for i in range(0, count, LANES):
                        store_before(result, i, count, load(source, 0))
                elif held[a] != address(result):
                    copy(source, result, count)
                continue
            if op == _LOAD:
                source = pointer(at_address(arguments[a]), b * size + start)
                if count < STRETCH:
                    copy(source, result, count)
                else:
                    result = source
                    for i in range(STRETCH, 2 * STRETCH, 16):
                        prefetch(source, i)
            elif op < _STORE:
                result, step = pointer(scratch, REGISTERS * STRETCH + LANES * target), 0
                store(result, 0, spread(retyped(line, np.float32)[2] if op == _NUMBER else at_address(arguments[a])[b]))
            else:
                step = steps[a] | steps[b] | steps[c]
                if not step:
                    result = pointer(scratch, REGISTERS * STRETCH + LANES * target)
                elif count == STRETCH and following[0] == _STORE and following[2] == target:
                    result = pointer(out, following[1] * size + start)
                one, two, three = at_address(held[a]), at_address(held[b]), at_address(held[c])
                _operate(op, one, steps[a], two, steps[b], three, steps[c], result, STRETCH // LANES if step else 1)
            held[target], steps[target] = address(result), step
