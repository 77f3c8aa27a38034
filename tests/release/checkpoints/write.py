"""Have gpumc 0.1.0 write checkpoints, what it reported of them, and its interface.

    PYTHONPATH=RELEASE python tests/release/checkpoints/write.py [NAME ...]

RELEASE is a checkout of commit 528324a. Files that exist are kept: they stand for those that users
have stored. This script uses that release's private names, to stop a run at a chosen place.
"""

import json
import sys
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import jax
import numpy as np

import gpumc
from gpumc.driver import checkpoint, loop, position

HERE = Path(__file__).parent
sys.path[:0] = [str(HERE), str(HERE.parent)]
import interface  # noqa: E402
import runs  # noqa: E402
import truth  # noqa: E402

REPORTED = ("samples", "statistic", "pvalue", "pvalue_low", "pvalue_high", "verdict")
# These draw random numbers when they take a batch in, so they are stopped between rounds.
WHOLE_ROUNDS = ("mcfdr", "besag-clifford", "bernoulli_pounds_cheng", "pairs_t", "kruskal")


def far_enough(name, run, at):
    """Tell whether to stop the run at this position."""
    inside = at.drawn.samples.any()
    if run.tilted:
        return inside and at.drawn.squares.any() and np.any(at.state.memory.tilted.blocks)
    if name in ("enumeration", "naive_own_step_up", "gandy-hahn"):
        return 3 * at.drawn.samples.sum() > at.ordered.sum()
    least = 2000 if name == "mcfdr" else 6000
    return at.round >= 3 and at.spent > least and inside != (name in WHOLE_ROUNDS)


def stopped(name, run, path):
    def draw(at, *rest):
        if far_enough(name, run, at):
            raise KeyboardInterrupt
        return position.draw_slice(at, *rest)

    cut = 1e5 if name in runs.METHODS else 1e3
    with (
        mock.patch.object(position, "SLICE", position.SLICE if name in WHOLE_ROUNDS else cut),
        mock.patch.object(loop, "draw_slice", draw),
        tempfile.TemporaryDirectory() as folder,
    ):
        result = run(Path(folder), rng=1, checkpoint=path)
    assert result.stop_reason == "interrupted", (name, result.stop_reason, result.samples)
    return result


def ideal(name, run):
    """Return the ideal p-values, or exceedances among independent resamples."""
    rng, resamples = np.random.default_rng(0), truth.CHUNK * truth.CHUNKS
    if name == "regions":
        counts = truth.of_chains(rng, runs.chains(), 10_000)
    elif callable(run.source) or name == "enumeration":
        return {}
    else:
        counts = truth.of_study(rng, run.options["procedure"], **run.source)
    return {"exceedances": counts.tolist(), "resamples": resamples}


def write(name, run):
    with tempfile.TemporaryDirectory() as folder:
        result = stopped(name, run, Path(folder) / "run.npz")
        saved = (Path(folder) / "run.npz").read_bytes()
    record = {key: getattr(result, key).tolist() for key in REPORTED}
    if result.rejection_probability is not None:
        record["rejection_probability"] = result.rejection_probability.tolist()
    record |= {"total_samples": result.total_samples, "promise": result.promise}
    dump(HERE / f"{name}.json", record | {"jax": jax.__version__} | ideal(name, run))
    (HERE / f"{name}.npz").write_bytes(saved)
    print(name, result.total_samples, "".join(verdict[0] for verdict in result.verdict), flush=True)


def write_interface(path):
    with tempfile.TemporaryDirectory() as folder:
        columns = interface.columns(Path(folder))
    commands = ("", "test", "regions", "demo", "info")
    flags = {f"gpumc {name}".strip(): interface.flags(*name.split()) for name in commands}
    dump(path, interface.names() | flags | {"columns": columns})


def dump(path, record):
    lines = [f" {json.dumps(key)}: {json.dumps(value)}" for key, value in record.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    assert (gpumc.__version__, checkpoint.VERSION) == ("0.1.0", 1), "this is not the release"
    warnings.simplefilter("ignore", gpumc.ResolutionWarning)
    every = runs.SAMPLERS | runs.METHODS | {"enumeration": runs.ENUMERATION}
    for name in sys.argv[1:] or every:
        if not (HERE / f"{name}.npz").exists():
            write(name, every[name])
    if not (HERE.parent / "interface.json").exists():
        write_interface(HERE.parent / "interface.json")
