"""The numbers in file names: their order, their stride, and the gaps in it."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import accumulate, pairwise
from pathlib import Path
from statistics import median_low

_NUMBER = re.compile(r"(-?)([0-9]+)(?:[.,p]([0-9]+))?(e[-+][0-9]{1,3}(?![0-9]))?")
_BEFORE_A_SIGN = tuple("_=-( /")  # after a letter or a digit, "-" is a hyphen unless some names lack it
SAME_STEP = 1.5  # largest ratio of steps that differ only by rounding or jitter; a missing file makes it 2

Number = tuple[Decimal, int]  # the second is the count after a dot that is no decimal point, as in run 3.12


def form(text: str) -> tuple[str, ...]:
    """Return what stands around the numbers of a name. The names of one series share it."""
    return tuple(_NUMBER.split(text.casefold())[:: _NUMBER.groups + 1])


def _values(written: Sequence[tuple[str, ...]], before: str) -> list[Number]:
    """Read the number at one place of several names, which together tell how it is meant."""
    signed = before.endswith(_BEFORE_A_SIGN) or len({sign for sign, *_ in written}) > 1
    fractions = [fraction for _, _, fraction, _ in written if fraction]
    # Decimals have one width, or no trailing zeros. So 1.9 and 1.10 are counts.
    counts = len(set(map(len, fractions))) > 1 and any(len(part) > 1 and part.endswith("0") for part in fractions)
    if counts:
        return [(Decimal(whole), int(fraction or 0)) for _, whole, fraction, _ in written]
    return [
        (Decimal(f"{sign if signed else ''}{whole}.{fraction}{exponent}"), 0)
        for sign, whole, fraction, exponent in written
    ]


def _numbers(texts: Sequence[str]) -> list[list[Number]]:
    """Return the numbers of names of one form: a list over the names for each place."""
    places = zip(*(_NUMBER.findall(text.casefold()) for text in texts))
    return [_values(written, before) for written, before in zip(places, form(f"/{texts[0]}"))]


def in_order(files: Iterable[Path]) -> list[Path]:
    """Sort files by the numbers in their names, with decimals, signs and exponents, ignoring letter case."""
    files, alike = list(files), defaultdict(list)
    for file in files:
        alike[form(file.as_posix())].append(file.as_posix())
    keys = {}
    for words, texts in alike.items():
        for text, *numbers in zip(texts, *_numbers(texts)):
            keys[text] = [part for both in zip(words, numbers) for part in both] + [words[-1]], text
    return sorted(files, key=lambda file: keys[file.as_posix()])


def steps_between(files: Sequence[Path]) -> list[float]:
    """Return the steps of the number that rises from each file to the next; none if their names have no such."""
    texts = [file.as_posix() for file in files]
    if len(set(map(form, texts))) != 1:
        return []
    for numbers in _numbers(texts):
        for part in (0, 1):
            steps = [float(later[part] - earlier[part]) for earlier, later in pairwise(numbers)]
            if steps and min(steps) > 0:
                return steps
    return []


def _is_stride(step: float, stride: float) -> bool:
    return max(step, stride) <= SAME_STEP * min(step, stride)


def _stride(steps: Sequence[float]) -> float | None:
    """Return the step between neighbours: the shortest if it is common, else the usual one, if there is one."""
    for guess, share in ((min(steps), 1 / 3), (median_low(steps), 1 / 2)):
        near = [step for step in steps if _is_stride(step, guess)]
        if len(near) >= share * len(steps):
            return median_low(near)
    return None


def places(files: Sequence[Path], *, in_twos: bool = False) -> list[int]:
    """Return each file's place in its series, from 0, with gaps where the numbering shows that files are missing.

    With `in_twos` the files are frames 1-2, 3-4, and a pause after each pair is no gap.
    """
    steps = steps_between(files)
    stride = _stride(steps) if steps else None
    if stride is None:
        return list(range(len(files)))
    adjacent = [_is_stride(step, stride) for step in steps]
    if in_twos and not any(one and other for one, other in pairwise(adjacent)):
        return list(accumulate(adjacent, lambda at, partner: at + 1 if partner else at + 2 - at % 2, initial=0))

    def advance(step: float) -> int:
        strides = step / stride
        if _is_stride(step, stride):
            return 1
        if strides > 1 and abs(strides - round(strides)) < 1 / 4:
            return round(strides)
        # No whole number of files is missing, as where a clock's minute turns. The pairs stay in step, but two
        # frames this far apart are not one stride apart.
        return 1 if in_twos else max(2, round(strides))

    return list(accumulate(map(advance, steps), initial=0))


def places_in_time(files: Sequence[Path]) -> list[int] | None:
    """Return each file's number of time steps from the first, with gaps where its numbering, rising or falling, has.

    It is None if the numbers keep no one step. Names without a number that runs through them have no gaps.
    """
    names = [file.with_suffix("") if file.suffix[1:2].isalpha() else file for file in files]
    steps = steps_between(names) or steps_between(names[::-1])[::-1]
    if not steps:
        return list(range(len(files)))
    stride = _stride(steps)
    if stride is None:
        return None
    advances = [1 if _is_stride(step, stride) else round(step / stride) for step in steps]
    whole = all(advance == 1 or abs(step / stride - advance) < 1 / 4 for step, advance in zip(steps, advances))
    # One step is no evidence of a stride, unless it explains most of the range.
    evident = advances.count(1) > 1 or sum(advances) < 2 * len(files)
    return list(accumulate(advances, initial=0)) if whole and evident and min(advances) > 0 else None
