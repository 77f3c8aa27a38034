"""Checkpoints: exact resumption, refusal of the wrong file, and the stored format."""

import errno
import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import gpumc
from gpumc.driver import archive, checkpoint, position
from gpumc.methods.names import METHODS
from gpumc.methods.problem import pose
from gpumc.protocol import Costs, with_problem
from tests.driver import study
from tests.release.v0_2 import runs


def run(path=None, data=None, **options):
    data = study.data() if data is None else data
    return gpumc.permutation_test(
        data, study.GROUPS, checkpoint=path, **study.OPTIONS | {"rng": 1} | options
    )


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "run.npz"
    run(path, max_samples=300_000)
    return path.read_bytes()


@pytest.mark.slow
def test_every_saved_moment_resumes_to_the_same_table(tmp_path, monkeypatch):
    monkeypatch.setattr(position, "SLICE", 2e6)  # so that some moments lie within a round
    whole, moments, save = run(), [], checkpoint.Checkpoint.save

    def keep(self, position, *others):
        save(self, position, *others)
        moments.append((self.path.read_bytes(), position.drawn.samples.any()))

    with monkeypatch.context() as patch:
        patch.setattr(checkpoint.Checkpoint, "is_due", lambda self: True)
        patch.setattr(checkpoint.Checkpoint, "save", keep)
        run(tmp_path / "run.npz")
    chosen = [*moments[:: len(moments) // 5], moments[-1]]
    assert any(within for _, within in chosen)
    for content, _ in chosen:
        (tmp_path / "run.npz").write_bytes(content)
        assert run(tmp_path / "run.npz", rng=None).to_frame().equals(whole.to_frame())


def test_a_larger_budget_goes_on_from_the_file(tmp_path, saved):
    (tmp_path / "run.npz").write_bytes(saved)
    before = run(tmp_path / "run.npz", max_samples=300_000)
    after = run(tmp_path / "run.npz")
    assert after.undecided.sum() < before.undecided.sum()
    assert (after.history[: before.history.size] == before.history).all()


@pytest.mark.parametrize(("budgets", "listed"), [((100, 10**5), False), ((10**5, 100), True)])
def test_a_run_keeps_its_method_whether_or_not_the_budget_allows_listing(tmp_path, budgets, listed):
    groups = np.arange(12) % 2
    data = np.random.default_rng(0).normal(size=(12, 5)) + np.outer(groups, [3, 3, 0, 0, 0])
    path, ideal = tmp_path / "run.npz", gpumc.permutation_test(data, groups)
    first, second = (
        gpumc.permutation_test(data, groups, max_samples=each, checkpoint=path, rng=0)
        for each in budgets
    )
    assert ideal.stop_reason == "exact" and (second.stop_reason == "exact") == listed
    assert (second.history[: first.history.size] == first.history).all()
    assert second.verdict.tolist() == ideal.verdict.tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": study.data() + np.eye(44, 300, 299)}, "its data, labels"),
        ({"alternative": "less"}, "its data, labels"),
        ({"alpha": 0.02}, "its alpha is 0.01, not 0.02"),
        ({"procedure": "holm"}, "its procedure"),
        ({"method": gpumc.Certify(0.05)}, "its method"),
        ({"rng": 2}, "its seed is 1, not 2"),
    ],
)
def test_another_runs_file_is_refused_and_kept(tmp_path, saved, change, message):
    (tmp_path / "run.npz").write_bytes(saved)
    with pytest.raises(gpumc.InputError, match=message):
        run(tmp_path / "run.npz", **change)
    assert (tmp_path / "run.npz").read_bytes() == saved


def test_a_damaged_file_is_refused_and_kept(tmp_path, saved):
    place = saved.index(b"state.exceedances.npy") + 400
    flipped = saved[:place] + bytes([saved[place] ^ 1]) + saved[place + 1 :]
    for content in (b"", b"id,verdict\n", saved[: len(saved) // 2], flipped):
        (tmp_path / "run.npz").write_bytes(content)
        with pytest.raises(gpumc.InputError, match="damaged"):
            run(tmp_path / "run.npz")
        assert (tmp_path / "run.npz").read_bytes() == content


def test_a_later_version_is_named(tmp_path):
    header = json.dumps({"format": archive.FORMAT, "version": 99}).encode()
    np.savez(tmp_path / "run.npz", header=np.frombuffer(header, np.uint8))
    with pytest.raises(gpumc.InputError, match="version 99"):
        run(tmp_path / "run.npz")


def test_a_full_disk_leaves_the_last_checkpoint_whole(tmp_path, saved, monkeypatch):
    def fill(file, **arrays):
        file.write(b"PK half a file")
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "run.npz").write_bytes(saved)
    monkeypatch.setattr(np, "savez", fill)
    with pytest.warns(RuntimeWarning, match="No space left"):
        assert run(tmp_path / "run.npz").total_samples > 300_000
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [saved]


@pytest.mark.slow
@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_file_of_each_version_opens_whole(version, tmp_path):
    """Never make these files anew: they stand for those that users have stored."""
    path = Path(shutil.copy(Path(__file__).with_name(f"version_{version}.npz"), tmp_path))
    with np.load(path, allow_pickle=False) as stored:
        samples, low = stored["state.samples"], stored["state.memory.bounds.low"]
        assert stored["state.memory.tilted.blocks"].any()
    opened = run(path, rng=None, max_samples=int(samples.sum()))
    assert (
        opened.seed == 1 and (opened.samples == samples).all() and (opened.pvalue_low == low).all()
    )
    further = run(path, rng=None, max_samples=10 * int(samples.sum()))
    assert further.undecided.sum() < opened.undecided.sum()
    assert archive.first_version(path) == version
    # Before version 3 one stage had all of epsilon, so no other may begin.
    with np.load(path, allow_pickle=False) as stored:
        assert (stored["state.memory.stages.weight"] == 1).all() == (version < 3)
        assert stored["state.memory.stages.samples"].any() == (version == 3)


def test_a_file_goes_on_with_or_without_precision(tmp_path, saved):
    (path := tmp_path / "run.npz").write_bytes(saved)
    spent = [
        run(path, max_samples=budget, precision=precision).total_samples
        for budget, precision in ((400_000, 0.1), (500_000, None), (600_000, 0.1))
    ]
    assert 300_000 < spent[0] < spent[1] < spent[2]


@pytest.mark.slow
def test_a_file_of_version_2_with_precision_goes_on_under_either(tmp_path):
    released = runs.SAMPLERS["precision"]
    path = shutil.copy(Path(runs.__file__).with_name("checkpoints") / "precision.npz", tmp_path)
    spent = archive.read_archive(path).header["spent"]
    without = gpumc.permutation_test(**released.source, checkpoint=path, max_samples=spent + 9999)
    again = released(tmp_path, checkpoint=path, max_samples=spent + 200_000)
    assert spent <= without.total_samples < again.total_samples


def test_a_file_that_lacks_an_entry_is_damaged(tmp_path, saved):
    (path := tmp_path / "run.npz").write_bytes(saved)
    file = archive.read_archive(path)
    del file.arrays["state.memory.stages.weight"]
    archive.write_archive(path, file.header, file.arrays)
    with pytest.raises(gpumc.InputError, match=r"damaged.*stages\.weight"):
        run(path)


# The version in which entries came to be stored.
SINCE = {".": 1, ".request.": 2, ".stages.": 3}


def entries(method, version):
    """The names, types and shapes under which a method's state is stored, for 7 hypotheses."""
    problem = pose(method, "bh", 0.05, 1000, 7, Costs(1.0, tilted=1.0), "shared")
    state = with_problem(jax.eval_shape(method.init, problem), None)
    leaves = jax.tree.leaves_with_path(state)
    return " ".join(
        f"{checkpoint._name(at)}:{leaf.dtype}{list(leaf.shape)}".replace(" ", "")
        for at, leaf in leaves
        if version >= max(n for part, n in SINCE.items() if part in f".{checkpoint._name(at)}")
    )


@pytest.mark.parametrize("version", [1, 2, 3])
def test_every_methods_state_has_the_entries_of_each_version(version, x64):
    stored = json.loads(Path(__file__).with_name(f"version_{version}.json").read_text())
    methods = {name: make() for name, make in METHODS.items()} | {
        "guaranteed": gpumc.Guaranteed("merit")
    }
    assert {name: entries(methods[name], version) for name in stored} == stored
