"""NVIDIA's machine code, executed on the host."""

from functools import partial

import numpy as np
import pytest

from benchmarks import machine_code
from pivcore.kernels.cuda.backend import CudaBackend
from pivcore.kernels.cuda.device import Device
from pivcore.kernels.cuda.selfcheck import self_check
from tests.kernels.emulator import emulate, require_cupy

pytestmark = pytest.mark.slow

LOOP = """extern "C" __global__ void power(const int* times, float* x) {
    float value = x[threadIdx.x];
#pragma unroll 1
    for (int k = times[threadIdx.x]; k > 0; --k) value = value * 2.0f + 1.0f;
    x[threadIdx.x] = value;
}"""


@pytest.fixture
def load():
    require_cupy()

    if not machine_code.disassembler():
        pytest.skip("needs nvdisasm: pip install nvidia-cuda-nvdisasm")
    return machine_code.MachineCode


def test_the_machine_code_passes_the_self_check(load):
    cupy, _ = emulate(load=partial(load, counts=[]))
    assert self_check(CudaBackend(Device(cupy, 0))) == []


def test_a_warp_pays_for_every_round_of_its_slowest_lane(load):
    counts = []
    program = load(LOOP, counts)
    for times in (np.full(32, 5), np.full(32, 6), np.full(32, 16), np.arange(32) % 17):
        x = np.zeros(32, "f4")
        program.run("power", (1,), (32,), [times.astype("i4"), x], 0)
        np.testing.assert_array_equal(x, 2.0**times - 1)
    five, six, sixteen, mixed = (count.instructions // 32 for count in counts)
    assert 3 <= six - five <= 5  # the product, the count, its test and the branch
    assert sixteen - six == 10 * (six - five)
    assert 0 <= mixed - sixteen <= 16  # each group of lanes that leaves the loop issues its wait
    assert {(count.accesses, count.memory) for count in counts} == {(3 * 32, 2 * 128)}
