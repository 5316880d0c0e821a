"""The check on first use fails for a fault in any kernel, and on any way through one."""

import ctypes
import re
from unittest.mock import patch

import pytest

from pivcore.kernels import select_backend
from pivcore.kernels.cuda import program, selfcheck
from pivcore.kernels.cuda.backend import CudaBackend
from pivcore.kernels.cuda.device import Device
from tests.kernels.emulator import emulate, installed, shared_gpus

# For each way: a step that takes it, the source with an expression in backticks, and its fault; @ is the original.
FAULTS = {
    "8-bit pixels": ("condition", "`float(static_cast<const unsigned char*>(image.counts)[at])`", "1.1f * @"),
    "16-bit pixels": ("condition", "`float(static_cast<const unsigned short*>(image.counts)[at])`", "1.1f * @"),
    "infinite pixels": ("survey", "`fabsf(value) < ENDLESS`", "true"),
    "a background": ("condition", "`image.background[at]`", "0.0f"),
    "a mask": ("survey", "`image.mask[at]`", "false"),
    "cells that are left out": ("condition", "if (`ceiling != 0.0f`)", "!isnan(raw)"),
    "the warp inside the frame": ("match", "a[j] = `*in_a`", "1.1f * @"),
    "the warp at an edge": ("match", "`pair.b[(top_b + j) * cols + col_b]`", "1.1f * @"),
    "a second whole shift in a row": ("match", "`~__ballot_sync(ALL_LANES, x == own_x)`", "0u"),
    "the warp beside a mask": ("match", "`a[2] == 0.0f`", "false"),
    "a field of few vectors": ("correlate", "`weights[at * taps + tap]`", "taps < 4 ? 0.1f : @"),
    "a tile that a window barely reaches": ("correlate", "`max(begin - corner - size + 1, 0)`, step", "@ + step"),
    "windows that are not wanted": ("correlate", "`wanted[window] == 0.0f`", "false"),
    "what an idle window gets": ("correlate", "`lane < 4 ? MISSING : 0.0f`", "0.0f"),
    "windows of 8 px": ("correlate", "`opposite(row, plane.row_bits)`", "plane.row_bits == 3 ? row : @"),
    "windows of 16 px": ("correlate", "else if (`radix == 4`)", "true"),
    "windows of 32 px": ("correlate", "`0.25f / float(plane.size())`", "plane.size() == 1024 ? 1.1f * @ : @"),
    "windows of 64 px": ("correlate", "`plane.size() / 8` &&", "min(@, THREADS)"),
    "an ensemble's lags": ("correlate", "total[k] += `lags(k / wide, k % wide)`", "1.1f * @"),
    "an ensemble's count": ("correlate", "+= `moments.count`", "0.0f"),
    "an ensemble's peaks": ("correlate", "`k / wide < plane.rows()`", "false"),
    "cells of 2 px": ("match_cells", "`square(mean[j][i])`", "cell == 2 ? 0.0f : @"),
    "cells of 4 px": ("match_cells", "`column / TILE_COLS * cell`", "cell == 4 ? 0 : @"),
    "a tile without wanted cells": ("match_cells", "across + at] = `sums[k]`", "wanted ? @ : 1.0f"),
    "long bands": ("resample", "`weights[i * taps + tap] * band[tap * inner]`", "1.1f * @"),
    "a second run of taps": ("resample", "`col_weights[i * col_taps + x + tap]`", "x ? 0.0f : @"),
    "a second group of planes": ("resample", "`(first * rows + row_start[j])`", "row_start[j]"),
    "a formula's last input": ("evaluate", ": `in9`;", "in8"),
    "a formula's last point": ("evaluate", "`read(3)`", "own"),
    "the second peak": ("validate", "`choices - 1`", "0"),
    "trusted peaks": ("validate", "`trusted[at] != 0.0f`", "false"),
    "the filter's losses": ("denoise", "`crosswise * waves[j][i].y`", "waves[j][i].y"),
    "the filter's idle blocks": ("denoise", "if (`left[block] < 0.0f`)", "@ && (share += 1.0f) > 0.0f"),
}
SWITCH = """extern "C" { int fault = -1; }
__attribute__((noinline, const, no_sanitize("thread"))) static int planted() { return fault; }
"""


@pytest.fixture(scope="module")
def faulty():
    """A back end built with all the faults, and the switch that turns one on."""
    source = program.source()
    for number, (_, marked, wrong) in enumerate(FAULTS.values()):
        before, sound, after = marked.split("`")
        assert source.count(before + sound + after) == 1, marked
        either = f"(planted() == {number} ? ({wrong.replace('@', f'({sound})')}) : ({sound}))"
        source = source.replace(before + sound + after, before + either + after)
    with patch.object(program, "source", return_value=SWITCH + source):
        backend = CudaBackend(Device(emulate()[0], 0))
    assert selfcheck.self_check(backend) == []
    return backend, ctypes.c_int.in_dll(backend._module._program._library, "fault")


@pytest.mark.parametrize("way", FAULTS)
def test_a_fault_on_any_way_fails_the_check(faulty, way, monkeypatch):
    (backend, switch), step, cases = faulty, FAULTS[way][0], selfcheck._Cases
    monkeypatch.setattr(selfcheck, "_Cases", lambda: (call for call in cases() if call[0] == step))
    monkeypatch.setattr("tests.kernels.emulator.arrays.POISON", 0)  # a card's fresh memory raises no alarm
    switch.value = list(FAULTS).index(way)
    assert selfcheck.self_check(backend) == [step]


def test_a_small_error_in_any_kernel_fails_the_check(monkeypatch):
    launch, launched = CudaBackend._launch, set()

    def spoilt(self, name, blocks, *args, **options):
        launch(self, name, blocks, *args, **options)
        launched.add(name)
        args[-1]._values[...] *= 1.01

    with installed(*shared_gpus()):
        backend = select_backend("cuda")
        monkeypatch.setattr(CudaBackend, "_launch", spoilt)
        assert selfcheck.self_check(backend) == list(dict.fromkeys(name for name, _ in selfcheck._Cases()))
    assert launched == set(re.findall(r"^KERNEL (\w+)", program.source(), re.M))
