"""Tells a job whether its launch still runs, from the `owner` file in the work folder.

The launch writes that file once, touches it every few seconds, and removes it at its end. On a
shared disk any one look at it may fail, or show what was there a minute ago. So only proof ends a
job at once: the launch's process is gone, or a later launch owns the folder. All else must last.
"""

from __future__ import annotations

import json
import os
import socket
import time
from pathlib import Path
from typing import Any

# How long a launch on another machine may give no sign of life, and how long `owner` may fail.
_SILENCE_SECONDS = 600.0
# How long `owner` may be missing or be another's. NFS shows a file as it was for up to a minute.
_LOCAL_DOUBT_SECONDS, _REMOTE_DOUBT_SECONDS = 3.0, 90.0
# A longer gap between two looks means that the job or the disk stood still, which proves nothing.
_LONGEST_GAP_SECONDS = 10.0
POLL_SECONDS = 0.2


def _has_died(pid: int) -> bool:
    try:
        os.kill(pid, 0)
        return ") Z " in Path(f"/proc/{pid}/stat").read_text(errors="replace")
    except ProcessLookupError:
        return True
    except OSError:  # It is another user's, or this system has no /proc.
        return False


class LaunchWatch:
    """Watches the launch that gave a job its `token`."""

    def __init__(self, work: Path, token: str) -> None:
        self._file = work / "owner"
        self._token = token
        # The launch's own record, once it was seen, and the time of its last heartbeat.
        self._owner: dict[str, Any] = {}
        self._beat: float | None = None
        self._silence = self._doubt = 0.0
        self._looked = time.monotonic()
        self._seen = self._ended = False

    def has_ended(self) -> bool:
        """Take one look. Call it often, as only the time under watch counts."""
        self._ended = self._ended or self._look()
        return self._ended

    def confirm(self) -> bool:
        """Wait until the launch is seen to run, or to have ended. Return whether it runs."""
        while not self.has_ended():
            if self._seen:
                return True
            time.sleep(POLL_SECONDS)
        return False

    def _look(self) -> bool:
        now = time.monotonic()
        gap = min(now - self._looked, _LONGEST_GAP_SECONDS)
        self._looked = now
        self._silence += gap
        self._seen = False
        try:
            # Only opening a file makes NFS ask for its time again.
            with self._file.open("rb") as file:
                found = json.load(file)
                beat = os.fstat(file.fileno()).st_mtime
            if found["token"] == self._token:
                self._hear(found, beat)
            elif found.get("started", 0) > self._owner.get("started", float("inf")):
                return True
            else:
                self._doubt += gap
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
            self._doubt += gap
        except OSError:
            pass
        if self._is_local and _has_died(self._owner["pid"]):
            return True
        is_remote = self._owner and not self._is_local
        most_doubt = _REMOTE_DOUBT_SECONDS if is_remote else _LOCAL_DOUBT_SECONDS
        return self._doubt > most_doubt or self._silence > _SILENCE_SECONDS

    def _hear(self, owner: dict[str, Any], beat: float) -> None:
        self._owner = owner
        self._seen = True
        self._doubt = 0.0
        if self._is_local or self._beat not in (None, beat):
            self._silence = 0.0
        elif self._beat is None:
            # The job may have queued for long. But two machines' clocks can differ by any amount,
            # so there is always time left for one more heartbeat.
            age = max(0.0, time.time() - beat)
            self._silence = min(age, _SILENCE_SECONDS - _REMOTE_DOUBT_SECONDS)
        self._beat = beat

    @property
    def _is_local(self) -> bool:
        return self._owner.get("host") == socket.gethostname()
