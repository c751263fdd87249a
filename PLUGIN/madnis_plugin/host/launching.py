"""What a launch at leading order and one at NLO have in common."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

from ..standalone import gpu
from ..standalone.version import VERSION
from . import process_dir, run_card, scans
from .dispatch import Dispatcher
from .installation import jobs_python


class BaseLaunch:
    """A launch by `command`, an interface from MG5's `module`. It serves all points of a scan."""

    def __init__(self, command: Any, module: Any) -> None:
        self.command = command
        self.module = module
        self.root = Path(command.me_dir).resolve()
        self.previous_point: str | None = None

    @property
    def output(self) -> Path:
        return self.root / "Events" / str(self.command.run_name)

    def _dispatcher(self) -> Dispatcher:
        device = run_card.switches(self.command.run_card).get("device", "")
        # On a cluster, each task looks for a GPU on its own node.
        if gpu.is_asked_for(device) and int(self.command.cluster_mode) != 1:
            self.command.madnis_held.enter_context(gpu.serving(jobs_python()))
        return Dispatcher(self.command, self.root / "SubProcesses/madnis")

    def _request(self) -> dict[str, Any]:
        """Return the fields of `jobs.request.Request` that every step of the jobs needs."""
        switches = run_card.switches(self.command.run_card)
        return {"version": VERSION, "switches": switches, "root": str(self.root)}

    def _generate(self, dispatcher: Dispatcher, fields: dict[str, Any]) -> dict[str, Any]:
        """Have the jobs make the run, with these further `fields`, and return its summary."""
        common = {
            "output": str(self.output),
            "title": process_dir.title(self.root),
            "events": int(self.command.run_card["nevents"]),
            "cores": dispatcher.local_cores,
            "cluster": dispatcher.mode == 1,
            "node_scratch": dispatcher.node_scratch,
            "previous_point": self.previous_point,
            "scan_point": scans.point(),
            "start_folder": os.getcwd(),
        }
        dispatcher.run({**self._request(), **common, **fields})
        return dict(json.loads((self.output / "madnis/summary.json").read_text("utf-8")))
