"""job.py PROGRAM ARGUMENT...: the programs of a gridpack, under the names that stock's have."""

import argparse
import compileall
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, Dict, List, Optional

import cards

CODE = Path(__file__).resolve().parent
HOME = CODE.parent
EVENTS = "unweighted_events.lhe.gz"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> Any:
        sys.exit(f"{self.format_usage()}error: {message}")


def _manifest() -> Any:
    return json.loads((HOME / "gridpack.json").read_text(encoding="utf-8"))


def _parse(program: str, arguments: List[str]) -> argparse.Namespace:
    parser = _Parser(program)
    parser.add_argument("events", type=int)
    parser.add_argument("seed", type=int)
    steering = "how stock splits its work; without effect"
    parser.add_argument("granularity", nargs="*", type=int, help=steering)
    parser.add_argument("-p", "--parallel", type=int, help=steering)
    parser.add_argument("-m", "--maxevts", type=int, help=steering)
    asked, most = parser.parse_args(arguments), _manifest()["most_events"]
    if not 0 < asked.events <= most or asked.seed < 0:
        parser.error(f"events must be from 1 to {most}, and the seed must not be negative")
    return asked


def _python(*arguments: object, env: Optional[Dict[str, str]] = None) -> None:
    command = [sys.executable, "-B", *map(str, arguments)]
    child = subprocess.Popen(command, env=env, stdin=subprocess.DEVNULL)
    try:
        status = child.wait()
    finally:
        child.kill()
    if status:
        sys.exit(f"error: the job ended on signal {-status}" if status < 0 else status)


def _generate(asked: argparse.Namespace, scratch: Path) -> str:
    """Leaves `events.lhe.gz` in `scratch`, and returns its banner."""
    card = cards.RunCard(HOME, _manifest())
    banner: str = card.banner(asked.events, asked.seed)
    (scratch / "banner.txt").write_text(banner, encoding="utf-8")
    # Our copies of the Fortran runtime and LHAPDF serve the sampling alone.
    libraries = filter(None, (str(CODE / "lib"), os.environ.get("LD_LIBRARY_PATH")))
    own = {"LD_LIBRARY_PATH": ":".join(libraries), "LHAPDF_DATA_PATH": str(CODE / "lib/Pdfdata")}
    sampling = CODE / "generate.py", asked.events, asked.seed, scratch, card.event_norm
    _python("-E", "-s", "-S", *sampling, env={**os.environ, **own})
    if card.wants_weights:
        _python("-O", CODE / "add_weights.py", scratch / "events.lhe.gz")
    return banner


def _open_run(run: Path, banner: str, scratch: Path) -> None:
    run.mkdir(parents=True, exist_ok=True)
    # MG5 would prefer the unpacked events of an earlier job with this seed.
    for earlier in run.glob("unweighted_events.lhe*"):
        earlier.unlink()
    (run / f"{run.name}_tag_1_banner.txt").write_text(f"{banner}</LesHouchesEvents>\n", "utf-8")
    for log in scratch.glob("parton_systematics.log"):
        shutil.copy(str(log), str(run))


def _decay(run: Path, scratch: Path) -> None:
    """As in stock, the decayed events are a run of their own, beside the undecayed ones."""
    before = set(run.parent.glob("*/*.lhe*"))
    (scratch / "commands").write_text(f"decay_events {run.name} -f\n")
    _python("-O", HOME / "bin/madevent", scratch / "commands")
    if not {file.parent for file in set(run.parent.glob("*/*.lhe*")) - before} - {run}:
        sys.exit("error: MadSpin wrote no events; its output is above")


def _run(program: str, arguments: List[str]) -> None:
    """A job that is started from elsewhere leaves the gridpack as it is, if it can."""
    asked, here = _parse(program, arguments), Path.cwd()
    writable, madspin = os.access(str(HOME), os.W_OK), (HOME / "Cards/madspin_card.dat").exists()
    inside = writable and (program == "gridrun" or madspin or here == HOME.parent)
    run = (HOME if inside else here) / f"Events/GridRun_{asked.seed}"
    with tempfile.TemporaryDirectory(prefix=".madnis", dir=str(HOME if inside else here)) as name:
        scratch = Path(name)
        banner, events = _generate(asked, scratch), scratch / "events.lhe.gz"
        if inside or program == "gridrun":
            _open_run(run, banner, scratch)
        if program == "gridrun" or (madspin and inside):
            shutil.copy(str(events), str(run / EVENTS))
        if madspin and inside:
            _decay(run, scratch)
        elif madspin:
            print("warning: MadSpin cannot run in a read-only gridpack", file=sys.stderr)
        if program == "run.sh":
            shutil.move(str(events), "events.lhe.gz")
            print("write ./events.lhe.gz")


def _compile() -> None:
    """The process is compiled already, so what is left is to check the cards."""
    cards.RunCard(HOME, _manifest())
    compileall.compile_dir(str(HOME / "bin/internal"), maxlevels=0, quiet=2, optimize=1)
    print("The gridpack is ready.")


def _clean() -> None:
    for folder in HOME.glob(".madnis*"):
        shutil.rmtree(str(folder))
    for file in HOME.glob("HTML/*"):
        if file.is_file():
            file.unlink()


def main(program: str, arguments: List[str]) -> None:
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        {"compile": _compile, "clean4grid": _clean}.get(program, lambda: _run(program, arguments))()
    except (OSError, cards.CardError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:])
