"""The library as its users meet it."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
import torch

from madnis_core import Integrator, Result, storage
from madnis_core.settings import SettingError
from madnis_core.storage import StorageError

DATA = Path(__file__).parent / "data"


def ridge(x):
    """Its integral over the unit square is 1 - 0.1 sqrt(2 / pi)."""
    return np.exp(-((x[:, 0] - x[:, 1]) ** 2) / 0.02) / (0.1 * np.sqrt(2 * np.pi))


RIDGE = 1 - 0.1 * np.sqrt(2 / np.pi)


def assert_agrees(result, exact):
    assert abs(result.value - exact) < 4 * result.error < 0.03 * exact


def test_flows_learn_what_vegas_cannot():
    integrator = Integrator(ridge, 2, seed=0)
    before, after = integrator.integrate(), integrator.train().integrate()
    assert_agrees(before, RIDGE)
    assert_agrees(after, RIDGE)
    assert after.relative_std < before.relative_std / 4
    points, weights = integrator.sample(5000)
    assert points.shape == (5000, 2)
    assert weights.mean() == pytest.approx(RIDGE, rel=0.02)


def test_mappings_that_cover_half_a_line_each():
    def right(u):
        return -np.log1p(-u), 1 / (1 - u[:, 0])

    def left(u):
        x, jacobian = right(u)
        return -x, jacobian

    integrator = Integrator(
        lambda x: np.exp(-(x[:, 0] ** 2)),
        1,
        [left, right],
        lambda x: np.hstack([x < 0, x >= 0]),
        seed=1,
    )
    assert_agrees(integrator.train(50).integrate(), np.sqrt(np.pi))


def test_torch_function_on_the_plain_torch_path():
    integrator = Integrator(
        lambda x: torch.prod(2 * x, 1), 2, 2, seed=2, tensors=True, device="cpu"
    )
    assert_agrees(integrator.train(30).integrate(20_000), 1)


def test_tight_cuts_are_found():
    integrator = Integrator(lambda x: (abs(x - 0.6) < 0.02).all(axis=1), 3, seed=3)
    assert_agrees(integrator.train().integrate(), 0.04**3)


def test_result_prints_its_error():
    assert str(Result(1.23456, 0.00234, 1000, 0.5, 0.25)).startswith("1.2346 ± 0.0023 from 1,000")


@pytest.mark.parametrize(
    ("f", "cause"),
    [
        (lambda x: x, "must return shape"),
        (lambda x: 0 * x[:, 0], "zero at every point"),
        (lambda x: np.where(x[:, 0] > 0.5, np.nan, 1), "not finite at"),
    ],
)
def test_bad_functions_are_named(f, cause):
    with pytest.raises(ValueError, match=cause):
        Integrator(f, 2).integrate()


def test_bad_settings_are_named():
    with pytest.raises(SettingError, match="try subnet_nodes"):
        Integrator(ridge, 2, subnet_node=3)
    with pytest.raises(SettingError, match="the limit is"):
        Integrator(ridge, 2, subnet_nodes=512, subnet_depth=8, blocks=64).train()


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "ridge.npz"
    Integrator(ridge, 2, 2, seed=4).train(100).save(path)
    return path


def test_a_loaded_generator_needs_no_training(saved):
    result = Integrator(ridge, 2, 2, seed=5).load(saved).integrate()
    assert_agrees(result, RIDGE)
    assert result.relative_std < 0.5
    with pytest.raises(StorageError, match="other dimensions or channels"):
        Integrator(ridge, 2, 3).load(saved)


def test_format_version_1_opens():
    result = Integrator(ridge, 2, 2, seed=5).load(DATA / "generator_v1.npz").integrate()
    assert_agrees(result, RIDGE)
    assert result.relative_std < 0.5


def test_damage_is_refused(saved, tmp_path):
    whole, path = saved.read_bytes(), tmp_path / "damaged.npz"
    middle = len(whole) * 3 // 4
    for text in (b"", b"text", whole[:middle], whole[:middle] + b"\xff" * 8 + whole[middle + 8 :]):
        path.write_bytes(text)
        with pytest.raises(StorageError, match="damaged"):
            storage.load(path)


def test_wrong_sizes_pickles_newer_formats_and_huge_files_are_refused(saved, tmp_path, monkeypatch):
    arrays, path = dict(np.load(saved)), tmp_path / "odd.npz"
    newer = json.dumps(json.loads(arrays["header"].tobytes()) | {"version": 2}).encode()
    changes = {
        "bad array 'flows'": {"flows": arrays["flows"][:, :-16]},
        "allow_pickle": {"effort": np.array([{}])},
        "format version 2": {"header": np.frombuffer(newer, np.uint8)},
    }
    for cause, change in changes.items():
        np.savez(path, **arrays | change)
        with pytest.raises(StorageError, match=cause):
            storage.load(path)
    monkeypatch.setattr(storage, "MOST_BYTES", 10**6)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("flows.npy", bytes(2 * 10**6))
    with pytest.raises(StorageError, match="the limit is"):
        storage.load(path)


def test_the_limits_of_a_run_are_switches_too():
    def peak(x):
        return np.exp(-20 * x[:, 0] * x[:, 1])

    def events(**limits):
        return Integrator(peak, 2, seed=1, **limits).unweight(20_000)

    assert events(overweight=0.001).overweight < 0.001 < 0.01 < events(overweight=0.2).overweight
    precise, usual = events(accuracy=0.001).result, events().result
    assert precise.error < 0.0011 * precise.value < usual.error
    with pytest.raises(ValueError, match="channels is a switch of a launch in MG5"):
        Integrator(peak, 2, channels="collider")


@pytest.mark.parametrize("method", ["train", "integrate", "sample", "unweight"])
@pytest.mark.parametrize("count", [-5, 2.5, float("nan"), float("inf"), "100", True])
def test_what_is_no_count_is_refused(method, count):
    with pytest.raises(ValueError, match="must be a whole number of at least"):
        getattr(Integrator(ridge, 2), method)(count)


def test_other_numbers_out_of_range_are_refused():
    for arguments in ((2.5,), (0,), (2, -1), (2, 1.5)):
        with pytest.raises(ValueError, match="must be a whole number of at least 1"):
            Integrator(ridge, *arguments)
    with pytest.raises(ValueError, match="points is 0"):
        Integrator(ridge, 2).integrate(0)
    for share in (-0.1, 0, 1, float("nan")):
        with pytest.raises(ValueError, match="must lie between 0 and 1"):
            Integrator(ridge, 2).unweight(10, share)


def test_counts_are_taken_at_their_word():
    untrained, idle = Integrator(ridge, 2, seed=1), Integrator(ridge, 2, seed=1).train(batches=0)
    assert idle.integrate(1000) == untrained.integrate(1000)
    assert [len(idle.unweight(events).points) for events in (0, 1, 1e2)] == [0, 1, 100]
