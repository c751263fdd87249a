"""Runs our interpreter: all of a run here, or its steps here and its tasks on MG5's cluster."""

from __future__ import annotations

import fcntl
import itertools
import json
import os
import resource
import shlex
import shutil
import socket
import subprocess
import threading
import time
import uuid
from functools import partial
from pathlib import Path
from typing import Any

from ..exchange import arrival, display, leftovers, limits, reports
from ..standalone.errors import MadnisError
from ..standalone.files import update
from ..standalone.steps.commands import logger
from .installation import installation, jobs_python, own_fingerprint

_ATTEMPTS = 3
_READ_BY_JOBS = (".so", ".npz", ".bin", ".json")
_HEARTBEAT_SECONDS = 10
# So many heartbeats in a row may fail before the user is told.
_MISSED_IN_SILENCE = 6
# How long a step that is told to end may take to clear up.
_ENDING_SECONDS = 5
# Counted seconds of work that justify one more job on a cluster.
_JOB_SECONDS = 30.0


def cpu_of_mg5() -> float:
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def pack(tasks: dict[str, float], jobs: int) -> list[list[str]]:
    """Share tasks of known work evenly among at most `jobs` jobs."""
    packed: list[list[str]] = [[] for _ in range(min(jobs, len(tasks)))]
    for name in sorted(tasks, key=lambda name: -tasks[name]):
        min(packed, key=lambda job: (sum(tasks[n] for n in job), len(job))).append(name)
    return packed


def _call(command: list[str], folder: Path) -> int:
    """Run a step and return its status. On an interrupt, it gets time to end its compilers."""
    process = subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL)
    try:
        return process.wait()
    except BaseException:
        process.terminate()
        try:
            process.wait(_ENDING_SECONDS)
        except subprocess.TimeoutExpired:
            process.kill()
        raise


class Dispatcher:
    """Owns a process directory's work folder for one run. Jobs end when its `owner` file does."""

    def __init__(self, command: Any, work: Path) -> None:
        self.command = command
        self.work = work
        self.mode = int(command.cluster_mode)
        if self.mode:
            # `set run_mode` alone leaves MG5 with the previous mode's way to submit jobs.
            command.configure_run_mode(self.mode)
        self.local_cores = int(command.options["nb_core"] or 1) if self.mode else 1
        self.attempts = _ATTEMPTS
        self.patience = 0.0
        self.node_scratch = ""
        if self.mode == 1:
            self.attempts = 1 + max(0, int(command.options["cluster_nb_retry"]))
            self.patience = float(command.options["cluster_retry_wait"])
            self.node_scratch = command.options.get("cluster_temp_path") or ""
        self._done = threading.Event()
        self._token = uuid.uuid4().hex
        self._numbers = itertools.count()

    def __enter__(self) -> Dispatcher:
        self._take_lock()
        try:
            shutil.rmtree(self.work, ignore_errors=True)
            leftovers.remove(self.work.parents[1])
            arrival.patiently(self._prepare_folder)
            threading.Thread(target=self._beat, daemon=True).start()
        except BaseException as error:
            self.__exit__(type(error), error, None)
            raise
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        self._done.set()
        # This comes first, as clearing up makes room on a full disk.
        message = self._explain(error) if isinstance(error, Exception) else None
        shutil.rmtree(self.work, ignore_errors=True)
        if error:
            leftovers.remove(self.work.parents[1])
        self._lock.close()
        if message:
            raise MadnisError(message) from None

    def _explain(self, error: Exception) -> str | None:
        """Return a message if the machine has caused this fault of ours or of MG5's."""
        if isinstance(error, MadnisError):
            return None
        message = limits.explain(error, self.work)
        suspects = limits.suspects(self.work)
        if not message and suspects:
            return f"{type(error).__name__}: {str(error).rstrip()}{suspects}"
        return message

    def _take_lock(self) -> None:
        try:
            self._lock = arrival.patiently(lambda: self.work.with_suffix(".lock").open("w"))
        except OSError as error:
            raise MadnisError(limits.describe_os_error(error, self.work.parent)) from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._lock.close()
            raise MadnisError(f"another launch is running in {self.work.parents[1]}") from None
        except OSError:
            logger.debug("no locks on this file system; MG5's RunWeb file is the only lock")

    def _prepare_folder(self) -> None:
        """Make the work folder, with the `owner` file that `jobs/watch.py` reads."""
        self.work.mkdir(exist_ok=True)
        self.work.with_suffix(".log").write_text("")
        reports.reserve_room(self.work)
        owner = {"token": self._token, "host": socket.gethostname(), "pid": os.getpid()}
        update(self.work / "owner", json.dumps(dict(owner, started=time.time())).encode())

    def _beat(self) -> None:
        """Show jobs on other machines that the launch runs. No error stops this."""
        missed = 0
        while not self._done.wait(_HEARTBEAT_SECONDS):
            try:
                os.utime(self.work / "owner")
                missed = 0
            except OSError as error:
                missed += 1
                if missed == _MISSED_IN_SILENCE and self.mode == 1:
                    logger.warning(
                        "MadNIS: %s. If that lasts for ten minutes, the jobs will end themselves",
                        limits.describe_os_error(error, self.work / "owner"),
                    )

    def _job(self, *arguments: str) -> list[str]:
        python = jobs_python()
        # -E: MG5's PYTHONPATH is not meant for this interpreter.
        return [python, "-E", "-m", "madnis_plugin.jobs", str(self.work), self._token, *arguments]

    def _raise_reported(self) -> None:
        message = reports.first(self.work)
        if message is not None:
            raise MadnisError(message or f"a job failed, and left an empty report in {self.work}")

    def step(self, name: str, request: dict[str, Any] | None = None) -> None:
        """Run a step here. With a `request`, it first checks that request and the plugin."""
        arguments = [name]
        if request is not None:
            arrival.patiently(partial((self.work / "request.json").write_text, json.dumps(request)))
            arguments.append(own_fingerprint())
        status = _call(self._job(*arguments), self.work)
        self._raise_reported()
        if status and not (name == "local" and self._unfinished()):
            raise MadnisError(
                f"the step '{name}' ended with status {status}; its output is above"
                + limits.suspects(self.work)
            )

    def run(self, request: dict[str, Any]) -> None:
        """Do all steps and tasks of a run. Without a cluster, one interpreter does them all."""
        name = "advance" if self.mode == 1 else "local"
        with display.showing(self.work):
            self.step(name, request)
            while self._unfinished():
                self._complete(failures=int(name == "local"))
                self.step(name)

    def _tasks(self) -> dict[str, Any]:
        try:
            return dict(json.loads(arrival.patiently((self.work / "tasks.json").read_text)))
        except FileNotFoundError:
            return {}

    def _has_arrived(self, name: str) -> bool:
        try:
            result = json.loads(arrival.patiently((self.work / f"{name}.done").read_text))
            return not arrival.late(result["files"])
        except (OSError, ValueError):
            return False

    def _unfinished(self) -> dict[str, float]:
        """Return the counted seconds of each task that is not done."""
        return {n: task["seconds"] for n, task in self._tasks().items() if not self._has_arrived(n)}

    def _is_settled(self) -> bool:
        self._raise_reported()
        return not self._unfinished()

    def _complete(self, failures: int) -> None:
        for tasks in iter(self._unfinished, {}):
            if failures == self.attempts:
                raise MadnisError(self._describe_deaths(tasks) + limits.suspects(self.work))
            if failures:
                logger.warning("MadNIS: a job died; trying %s again", ", ".join(tasks))
            if self.mode == 1:
                self._submit(tasks)
            else:
                _call(self._job("run", str(self.local_cores), *tasks), self.work)
            if not self._is_settled() and self.patience:
                logger.info("MadNIS: waiting up to %g s for the jobs' files", self.patience)
                arrival.wait(self._is_settled, self.patience)
            failures += 1

    def _describe_deaths(self, tasks: dict[str, float]) -> str:
        times = f"{self.attempts} times" if self.attempts > 1 else "once"
        message = f"the job for {', '.join(tasks)} died {times} without a message. "
        if self.mode != 1:
            return message + "Look for a memory or time limit."
        return message + (
            f"Look for a memory or time limit, and check that the nodes see {self.work} and "
            f"{installation()['python']}. If files take over {self.patience:g} s to show, raise "
            "cluster_retry_wait; cluster_nb_retry sets the attempts."
        )

    def _awaited(self, names: list[str]) -> str:
        """Write `MADNIS_AWAIT`: what a node must see before it starts, and how long it waits."""
        tasks = self._tasks()
        paths = [self.work / name for name in ("owner", "request.json", "tasks.json")]
        for folder in {Path(tasks[name]["folder"]) for name in names}:
            files = arrival.patiently(partial(os.listdir, str(folder)))
            paths += (folder / file for file in files if file.endswith(_READ_BY_JOBS))
        return json.dumps([arrival.stamps(paths), self.patience])

    def _write_script(self, names: list[str]) -> Path:
        job = " ".join(map(shlex.quote, self._job("run", "1", *names)))
        job = f"MADNIS_AWAIT={shlex.quote(self._awaited(names))} {job}"
        # A node may still see what an earlier script of the same name held.
        script = self.work / f"job{next(self._numbers)}.sh"
        # Failures are read from files, so MG5 must not act on the status.
        text = f"#!/bin/sh\ncd {shlex.quote(str(self.work))}\n{job}\nexit 0\n"
        arrival.patiently(partial(script.write_text, text))
        arrival.patiently(partial(script.chmod, 0o755))
        return script

    def _submit(self, tasks: dict[str, float]) -> None:
        """Pack the tasks into jobs of one core each, and wait until the cluster has run them."""
        command = self.command
        worthwhile = 1 + int(sum(tasks.values()) / _JOB_SECONDS)
        jobs = pack(tasks, min(int(command.options["cluster_size"]), worthwhile))
        # All are written before one starts. A thread of MG5 that forks while a script is open would
        # keep it open, and Linux refuses to run such a file ("Text file busy").
        scripts = [self._write_script(names) for names in jobs]
        for script in scripts:
            if command.cluster.name == "condor":
                # Without a file to send, MG5 takes a way to HTCondor that is broken in 3.7.0.
                command.cluster.submit2(str(script), cwd=str(self.work), input_files=[str(script)])
            else:
                command.cluster.submit(str(script), cwd=str(self.work))
        if hasattr(command, "monitor"):
            command.monitor(run_type="MadNIS", html=True)
        else:
            command.wait_for_complete("MadNIS")
