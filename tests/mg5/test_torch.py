"""`madnis_device`: training in torch."""

import pytest
import torch

from .support import assert_same_physics

pytestmark = pytest.mark.xdist_group("torch")
PROCESS = "generate u g > w+ d"


@pytest.mark.slow
def test_training_in_torch_gives_the_physics_of_stock(process):
    directory, card = process(PROCESS), {"madnis_batches": 150, "madnis_from": "none"}
    run = directory.launch("torch", madnis_device="CPU", **card)
    assert "the networks train in torch, on cpu" in run.log
    assert_same_physics(run.file, directory.launch("stock", flag="").file)
    kernel = directory.launch("kernel", **card).summary["relative_std"]
    assert run.summary["relative_std"] == pytest.approx(kernel, rel=0.2)
    assert run.summary["relative_std"] < 0.7 * run.summary["vegas"]["relative_std"]
    again = directory.launch("again", madnis_from="torch", madnis_batches=150)
    assert again.summary["training_points"] == 0


@pytest.mark.parametrize(
    ("device", "complaint"),
    [
        ("cuda", "the device 'cuda' cannot be used: CuPy"),
        ("mps", "madnis_device is 'mps', but torch"),
    ],
)
def test_a_missing_device_is_refused_before_anything_is_compiled(mg5, tmp_path, device, complaint):
    if device == "mps" and torch.mps.is_available():
        pytest.skip(f"this machine has {device}")
    directory = mg5.output([PROCESS], tmp_path / "proc")
    run = directory.launch("run", madnis_device=device, env={"CUDA_VISIBLE_DEVICES": ""})
    run.assert_refused(complaint)
    assert not list(directory.folder.glob("lib/*.a"))
