"""Settings of JAX that the command makes, and that the library leaves to its caller."""

import os

import jax

from gpumc.errors import InputError


def join_processes() -> None:
    """Start `jax.distributed`, from Slurm's or MPI's variables or from JAX's own."""
    given = (os.environ.get(name) for name in ("JAX_NUM_PROCESSES", "JAX_PROCESS_ID"))
    try:
        count, number = (None if text is None else int(text) for text in given)
        jax.distributed.initialize(num_processes=count, process_id=number)
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"--distributed could not start: {error} Outside Slurm or MPI, set "
            "JAX_COORDINATOR_ADDRESS, JAX_NUM_PROCESSES and JAX_PROCESS_ID."
        ) from None
