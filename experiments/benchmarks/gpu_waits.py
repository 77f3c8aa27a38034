"""How often the host would wait for a GPU, counted by running a GPU's path on the CPU.

XLA copies a condition to the host at every branch, and at every test of a loop whose length is not
fixed. The host also waits for each result that it fetches.
"""

from collections.abc import Iterator

from experiments.benchmarks import child, study
from experiments.benchmarks.timing import Row

_COUNT = """
import collections, sys, jax
from jax import lax
from gpumc import permutation_test
from experiments.benchmarks import study

waits = collections.Counter()
while_loop, fori_loop, cond, device_get = lax.while_loop, lax.fori_loop, lax.cond, jax.device_get

def wait(kind, value):
    jax.debug.callback(lambda: waits.update([kind]))
    return value

def counted_while(test, body, start):
    return while_loop(test, lambda carry: wait("loop", body(carry)), wait("loop", start))

def counted_fori(low, high, body, start):
    if not any(isinstance(end, jax.core.Tracer) for end in (low, high)):
        return fori_loop(low, high, body, start)
    return fori_loop(low, high, lambda at, x: wait("loop", body(at, x)), wait("loop", start))

lax.while_loop, lax.fori_loop = counted_while, counted_fori
lax.cond = lambda test, *others: cond(wait("branch", test), *others)
jax.device_get = lambda tree: (waits.update(["fetch"]), device_get(tree))[1]
for name, module in list(sys.modules.items()):
    if name.startswith("gpumc.") and hasattr(module, "on_accelerator"):
        module.on_accelerator = lambda: True
with study.chosen(study.Path(sys.argv[1])):
    values, first = study.load()
permutation_test(values, first, axis=1, alpha=0.1, rng=1)
print(waits["loop"], waits["branch"], waits["fetch"])
"""


def run() -> Iterator[Row]:
    """Count the waits of one whole run."""
    ran = child.wait(child.start(_COUNT, study.folder(), GPUMC_CACHE="off"))
    loops, branches, fetches = map(int, ran.lines[0].split())
    what = f"Waits for a GPU ({loops} in loops, {branches} at branches, {fetches} for results)"
    yield Row(what, loops + branches + fetches, 300, "the limit", "≥ 1")
