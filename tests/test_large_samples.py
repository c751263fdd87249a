"""Samples of several blocks, with the built-in process and a small block."""

import gzip
import subprocess

import numpy as np
import pytest
from madnis_plugin.cli import compare
from madnis_plugin.cli.demo import run_built_in
from madnis_plugin.jobs import request
from madnis_plugin.report import summary

from fortran_bridge import packing
from fortran_bridge.event_file import EVENTS


def test_blocks_make_one_sample(built_in_run, tmp_path, monkeypatch):
    monkeypatch.setattr(request, "BLOCK_EVENTS", 6000)
    run = run_built_in(tmp_path, "blocks", 16_001, 2, {"batches": "500"})
    file, facts = compare.EventFile.read(run / EVENTS), summary.load(run)
    assert len(file.events) == facts["events"] == 16_001
    distinct = len({event.rows.tobytes() for event in file.events})
    assert distinct == round(16_001 * (1 - facts["repeated_share"])) > 0.995 * 16_001
    (weight,) = {event.weight for event in file.events}
    assert weight == pytest.approx(facts["cross_section"], rel=1e-7)
    assert facts["overweight_share"] < facts["overweight_limit"] == 0.005
    assert facts["efficiency"] == pytest.approx(16_001 / facts["trials"], rel=1e-3)
    found = compare.differences(file, compare.EventFile.read(built_in_run / EVENTS))
    assert max(found.values()) < compare.LIMIT, found


def test_any_number_of_cores_writes_the_same_gzip_stream(tmp_path):
    rng = np.random.default_rng(0)
    texts = [rng.integers(60, 70, size, np.uint8).tobytes() for size in [0, *range(1, 10**5, 5000)]]
    for cores in (1, 3):
        packing.write_packed(tmp_path / f"{cores}.gz", [lambda t=t: t for t in texts], cores)
    assert (tmp_path / "1.gz").read_bytes() == (tmp_path / "3.gz").read_bytes()
    assert gzip.decompress((tmp_path / "3.gz").read_bytes()) == b"".join(texts)
    subprocess.run(["gzip", "--test", tmp_path / "3.gz"], check=True)
