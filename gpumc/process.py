"""What is known of this process: when it imported gpumc, and whether it is a fork that used JAX."""

import os
import sys
import time

IMPORTED_AT = time.time()
_forked = False


def _after_fork() -> None:
    global _forked
    # JAX's own way to ask takes a lock, which a thread that was left behind may hold.
    _forked = bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def refuse_fork() -> None:
    """Raise where JAX would wait for ever on threads that a fork did not copy."""
    if _forked:
        raise RuntimeError(
            "gpumc cannot run in a process that was forked after JAX had started. Start workers "
            'with spawn: multiprocessing.get_context("spawn").Pool(), or ProcessPoolExecutor('
            'mp_context=multiprocessing.get_context("spawn")).'
        )
