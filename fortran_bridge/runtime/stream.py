"""A stream: one integrand, with its own library folder, generator and log."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from madnis_plugin.standalone.files import naming

from .manifest import Manifest, read_manifest


@dataclass(frozen=True)
class Stream:
    """At leading order each subprocess directory is one stream. At NLO its loop is a second.

    Attributes:
        name: as the log and the summary have it, such as `P0_gg_ttx` or `V0_gg_ttx`.
        directory: the subprocess directory of MG5 that it belongs to.
        folder: where its library and its generator lie.
    """

    name: str
    directory: Path
    folder: Path

    @property
    def manifest(self) -> Manifest:
        return read_manifest(self.folder)

    def say(self, message: str) -> None:
        """Print a line of progress, and add it to the stream's log."""
        print(f"  {self.name}: {message}", flush=True)
        with naming(self.log), self.log.open("a", encoding="utf-8") as file:
            print(message, file=file)

    @property
    def log(self) -> Path:
        return self.folder / "log.txt"
