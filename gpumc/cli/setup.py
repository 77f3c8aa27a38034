"""Settings of JAX that the command makes, and that the library leaves to its caller."""

import os

import jax

from gpumc.errors import InputError


def join_processes() -> None:
    """Start `jax.distributed`, from Slurm's or MPI's variables or from JAX's own."""
    given = (os.environ.get(name) for name in ("JAX_NUM_PROCESSES", "JAX_PROCESS_ID"))
    try:
        count, number = (None if text is None else int(text) for text in given)
        jax.distributed.initialize(
            num_processes=count, process_id=number, local_device_ids=_own_gpus()
        )
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"--distributed could not start: {error} Outside Slurm or MPI, set "
            "JAX_COORDINATOR_ADDRESS, JAX_NUM_PROCESSES and JAX_PROCESS_ID."
        ) from None


def _own_gpus() -> list[int] | None:
    """Return the GPUs that were set aside for this process, or None to let JAX choose.

    JAX chooses the GPU whose number is the task's on its node. But a task that has been given its
    own GPUs sees no others, and numbers them from 0.
    """
    if os.environ.get("JAX_LOCAL_DEVICE_IDS"):
        return None
    visible = os.environ.get("CUDA_VISIBLE_DEVICES") or os.environ.get("ROCR_VISIBLE_DEVICES")
    count = len(visible.split(",")) if visible else 0
    given = count == 1 or (count > 1 and "SLURM_GPUS_PER_TASK" in os.environ)
    return list(range(count)) if given else None
