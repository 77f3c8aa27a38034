"""The GPU benchmark counts what programs do, checked on programs whose counts are known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from experiments.benchmarks.gpu import agreement, control_flow, hardware
from experiments.benchmarks.gpu.estimate import estimate, kernel_seconds
from experiments.benchmarks.gpu.hlo import Module
from experiments.benchmarks.gpu.recording import as_on_a_gpu
from gpumc.numerics.compiling import jit

T4 = hardware.GPUS[0]


def collatz(start):
    def step(state):
        n, steps = state
        return lax.cond(n % 2 == 1, lambda: 3 * n + 1, lambda: n // 2), steps + 1

    return lax.while_loop(lambda state: state[0] > 1, step, (start, 0))[1]


def counted(function, *arguments):
    jaxpr = jax.make_jaxpr(function)(*arguments)
    turns = jnp.zeros(control_flow.counters(jaxpr), int)
    results, turns = jax.jit(lambda *x: control_flow.evaluate(jaxpr, x, turns))(*arguments)
    return results[0].tolist(), turns.tolist()


def test_the_turns_of_loops_and_branches_are_counted():
    """6 falls to 1 in six halvings and two other steps, and 4 in two halvings."""
    assert counted(jax.jit(collatz), 6) == (8, [8, 6, 2])
    assert counted(lambda x: lax.map(collatz, x), np.array([6, 4])) == ([8, 2], [10, 8, 2])
    assert counted(jax.vmap(collatz), np.array([6, 4])) == ([8, 2], [8])


def test_a_record_takes_the_gpus_form_and_sums_over_runs():
    def work(power, x):
        steps = lax.platform_dependent(x, cpu=lambda x: -x, default=collatz)
        return {"steps": steps**power}

    program = jit(work, static_argnums=0)
    with as_on_a_gpu() as record:
        found = [jax.device_get(program(2, np.array(x, np.int32)))["steps"] for x in (6, 4)]
    (recorded,) = record.programs.values()
    assert found == [64, 4] and program(1, 6)["steps"] == -6
    assert (recorded.runs, recorded.turns.tolist()) == (2, [10, 8, 2])
    assert (record.fetches, record.transferred) == (2, 16)


TEXT = """HloModule example

%fused (a: f32[8,100], b: f64[1000], c: f64[1000], i: s32[]) -> f64[1000] {
  %a = f32[8,100]{1,0} parameter(0)
  %b = f64[1000]{0} parameter(1)
  %c = f64[1000]{0} parameter(2)
  %i = s32[] parameter(3)
  %part = f64[8]{0} dynamic-slice(%b, %i), dynamic_slice_sizes={8}
  %spread = f64[8,100]{1,0} broadcast(%part), dimensions={0}
  %wide = f64[8,100]{1,0} convert(%a)
  %zero = f64[] constant(0)
  %terms = f64[8,100]{1,0} multiply(%spread, %wide)
  %sums = f64[8]{0} reduce(%terms, %zero), dimensions={1}, to_apply=%add
  ROOT %new = f64[1000]{0} dynamic-update-slice(%c, %sums, %i)
}

%body (t: (f32[8,30], f32[30,100])) -> f64[1000] {
  %x = f32[8,30]{1,0} get-tuple-element(%t), index=0
  %y = f32[30,100]{1,0} get-tuple-element(%t), index=1
  %both = (f32[8,100]{1,0}, s8[4096]{0}) custom-call(%x, %y), CUBLAS
  ROOT %out = f64[1000]{0} fusion(%both), kind=kLoop, calls=%fused
}

%test (t: s32[]) -> pred[] {
  %n = s32[] parameter(0)
  ROOT %more = pred[] compare(%n, %n), direction=LT
}

ENTRY %main (t: s32[]) -> s32[] {
  %t = s32[] parameter(0)
  ROOT %loop = s32[] while(%t), condition=%test, body=%body, LOOP
}
""".replace(
    "CUBLAS",
    'custom_call_target="__cublas$gemm", backend_config={"lhs_contracting_dimensions":["1"]}',
)


def test_a_kernels_bytes_and_operations():
    text = TEXT.replace("LOOP", 'metadata={op_name="jit(f)/counter1/while"}')
    schedule = Module(text).schedule(2, [99, 7])
    product, fusion, test = (each.kernel for each in schedule.kernels)
    assert [each.times for each in schedule.kernels] == [7, 7, 9]
    assert (schedule.waits, schedule.uncounted) == (9, [])
    assert product[1:] == (1, 4 * (240 + 3000), 4 * 800, {"float32": 2 * 30 * 800}, 800)
    assert (fusion.read, fusion.written) == (4 * 800 + 8 * 8 + 4, 8 * 8)
    assert fusion.operations == {"float64": 3 * 800}
    assert kernel_seconds(T4, test) == pytest.approx(hardware.LAUNCH, rel=1e-3)
    assert kernel_seconds(T4, product._replace(read=240e9)) == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize(("kind", "each"), [("__triton", 2), ("", 101)])
def test_a_tiled_kernel_sums_a_row_once_and_another_once_for_each_entry(kind, each):
    text = """%centred (a: f64[8,100]) -> f64[8,100] {
  %a = f64[8,100]{1,0} parameter(0)
  %zero = f64[] constant(0)
  %sums = f64[8]{0} reduce(%a, %zero), dimensions={1}, to_apply=%add
  %spread = f64[8,100]{1,0} broadcast(%sums), dimensions={0}
  ROOT %less = f64[8,100]{1,0} subtract(%a, %spread)
}

ENTRY %main (x: f64[8,100]) -> f64[8,100] {
  %x = f64[8,100]{1,0} parameter(0)
  ROOT %y = f64[8,100]{1,0} fusion(%x), calls=%centred, backend_config={"kind":"KIND"}
}
"""
    (launched,) = Module(text.replace("KIND", kind)).schedule(1, []).kernels
    assert launched.kernel.operations == {"float64": 800 * each}


def test_a_loop_of_fixed_length_makes_nobody_wait_and_one_without_a_counter_is_named():
    fixed = TEXT.replace("LOOP", 'backend_config={"known_trip_count":{"n":"5"}}')
    schedule = Module(fixed).schedule(2, [])
    assert [each.times for each in schedule.kernels] == [10, 10] and schedule.waits == 0
    assert Module(TEXT).schedule(1, []).uncounted == ["loop"]


def test_verdicts_that_differ_are_counted():
    ours = np.array([1, -1, 0, 0, 1])
    assert agreement(ours, ours.copy()) == "The same"
    differences = agreement(ours, np.array([-1, 0, 1, 0, 1]))
    assert differences == "Of 5: 1 opposed, 2 decided by one run alone"


@pytest.mark.slow
@pytest.mark.skipif(not hardware.can_compile(), reason="needs JAX's CUDA plugin")
@pytest.mark.parametrize("gpu", hardware.GPUS, ids=lambda gpu: gpu.name)
def test_the_counters_find_their_kernels_in_xlas_program(gpu):
    def work(x, turns):
        def turn(at, x):
            return lax.cond(at < 2, lambda: jnp.matmul(x, x, precision="highest"), lambda: x + 1)

        return lax.fori_loop(0, turns, turn, x)

    with as_on_a_gpu() as record:
        jit(work)(np.zeros((256, 256), np.float32), 7)
    found = estimate(record, gpu)
    assert (found.products, found.float32) == (2 * 256**2, 2 * 2 * 256**3 + 5 * 256**2)
    assert (found.waits, found.uncounted) == (8 + 7, [])
