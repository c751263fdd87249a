"""One `launch --madnis`: describe the run, have it done, and give MG5 the results."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import Any
from unittest import mock

from ...standalone import card_mends
from ...standalone.errors import MadnisError
from ...standalone.steps import mend_record
from ...standalone.steps.commands import logger
from ...standalone.written import faults, replaced_code
from .. import densities, process_dir, run_card
from ..dispatch import Dispatcher, cpu_of_mg5
from ..launching import BaseLaunch
from ..own_cuts import has_own_cuts
from . import layout, mends


class Launch(BaseLaunch):
    """Takes the place of survey, refine and combine_events in a `MadEventCmd`."""

    def __init__(self, command: Any, module: Any) -> None:
        super().__init__(command, module)
        self.summary: dict[str, Any] = {}
        self.mended: list[str] = []
        self.mended_values: card_mends.Values = {}

    def generate(self, line: str) -> None:
        command = self.command
        command.check_survey(command.split_arg(line))
        self._refuse_early()
        note = layout.untested(self.module.misc.get_pkg_info()["version"])
        if note:
            logger.warning(note)
        with self._dispatcher() as dispatcher:
            # Wrong switches are refused before MG5 has used up the card's seed.
            if run_card.switches(command.run_card):
                dispatcher.step("check", self._request())
            process_dir.equip(self.root)
            start = cpu_of_mg5()
            self._configure_directory()
            command.random_orig = command.random
            logger.info("Using random number seed offset = %s", command.random)
            command.update_random()
            command.save_random()
            command.update_status("Running MadNIS", level=None)
            self._mend()
            fields = dict(self._describe(dispatcher), source_seconds=cpu_of_mg5() - start)
            mend_record.announce(command, "MadEvent", self.mended)
            self.summary = self._generate(dispatcher, fields)
        mend_record.record(self.output, self.mended)
        self.previous_point = str(self.output) if self.summary["cross_section"] else None
        self._publish()

    def _configure_directory(self) -> None:
        """Have MadEvent prepare the directory. The jobs compile what they need of `Source`."""
        command = self.command
        stock = self.command.compile
        left_to_jobs = {("Source", "all"), ("dummy",)}

        def compile_less(arg: list[str], *args: Any, **options: Any) -> None:
            if (Path(options.get("cwd", "")).name, *arg) not in left_to_jobs:
                stock(arg, *args, **options)

        # MG5's limit of a million events is that of its own way to combine them.
        try:
            with mock.patch.multiple(command, compile=compile_less, check_nb_events=lambda: None):
                command.configure_directory()
        finally:
            command.configured = 0

    def _mend(self) -> None:
        """Mend what MG5 has made of the run card, and list all mends that touch this run."""
        card = self.command.run_card
        applied = card_mends.apply(self.root, run_card.on_disk(self.module, self.command))
        self.mended_values = dict(item for values in applied.values() for item in values.items())
        for name, value in self.mended_values.items():
            card[name] = value
        self.mended = [*applied, *mends.that_apply(self.root, card)]

    def _refuse_early(self) -> None:
        command = self.command
        layout.check_directory(self.root, command.run_card)
        run_card.check_supported(command.run_card)
        if not (self.root / "Source/DHELAS/aloha_file.inc").exists():
            raise MadnisError(
                "models from `import model_v4` are not supported: write the process again with a "
                "UFO model, through `import model`, or launch without MadNIS"
            )
        faults.check(self.root)
        replaced_code.check(self.root)
        process_dir.require_compiler(command, self.module.misc)

    def _describe(self, dispatcher: Dispatcher) -> dict[str, Any]:
        """Return the fields of `jobs.request.Request` that belong to leading order."""
        command = self.command
        card = self.command.run_card
        banner = dispatcher.work / "banner.txt"
        with banner.open("w", encoding="utf-8") as file:
            self._banner(0).write(file, close_tag=False)
        # For a width, MG5 has by now changed the beams of the card in memory.
        written = run_card.on_disk(self.module, self.command)
        parameters = (self.root / "Source/param_card.inc").read_bytes()
        version = self.module.misc.get_pkg_info()["version"]
        return {
            "seed": int(command.random_orig),
            "build": layout.build_options(card),
            "run_card": run_card.physics(card),
            "param_card": hashlib.sha256(parameters).hexdigest(),
            "gridpack": bool(card["gridpack"]),
            "pdf_files": self._pdf_files() if card["gridpack"] else [],
            "event_norm": card["event_norm"],
            "use_syst": bool(card["use_syst"]),
            "systematics_program": card["systematics_program"],
            "lhapdf": str(self.module.misc.which(command.options["lhapdf"] or "") or ""),
            "beams": written.get_banner_init_information(),
            "generator_tag": version if card["lhe_version"] >= 3 else None,
            "diagram_groups": self._diagram_groups(),
            "survey_accuracy": float(command.opts["accuracy"]),
            "own_cuts": has_own_cuts(command, "LO"),
            "decay": command.ninitial == 1,
        }

    def _diagram_groups(self) -> int:
        """Count the diagrams that are no permutation of another, which have a negative count."""
        tables = self.root.glob("SubProcesses/P*/symfact_orig.dat")
        return sum(int(n) > 0 for table in tables for n in table.read_text().split()[1::2])

    def _pdf_files(self) -> list[str]:
        card = self.command.run_card
        if card["pdlabel"] == "lhapdf":
            return densities.of_lhapdf(self.command, [card["lhaid"]])
        return densities.built_in(self.root, layout.pdf_labels(card))

    def _banner(self, cross_section: object) -> Any:
        command = self.command
        banner = self.module.banner_mod.Banner()
        banner.load_basic(command.me_dir)
        banner.add_generation_info(cross_section, command.run_card["nevents"])
        mend_record.stamp(banner, self.mended)
        banner.change_seed(command.random_orig)
        card_text = run_card.for_banner(banner["mgruncard"], command.run_card)
        banner["mgruncard"] = card_mends.with_values(card_text, self.mended_values)
        return banner

    def _publish(self) -> None:
        """Write one `results.dat` per subprocess directory, and let MG5 sum them as usual."""
        for name, stream in self.summary["subprocesses"].items():
            cross = stream["cross_section"]
            error = stream["error"]
            absolute = stream["absolute"]
            trials = stream["trials"]
            events = stream["events"]
            luminosity = events / absolute if absolute else 0
            (self.root / "SubProcesses" / name / "madnis/results.dat").write_text(
                f"{absolute} {error} 0 {trials} {events} 1 {events} {luminosity} 0 {cross} 0 0 0\n"
                f"1 {absolute} {error} 0 0 {cross}\n"
            )
        results = self.command.results
        if self.summary["subprocesses"]:
            self.module.sum_html.make_all_html_results(self.command)
        results.add_detail("cross", self.summary["cross_section"])
        results.add_detail("error", self.summary["error"])
        results.add_detail("run_statistics", {})
        self.command.update_status("End MadNIS", "parton", makehtml=False)

    def result_folders(self, Pdir: str | None = None, symfact: bool | None = None) -> Any:
        """Stand in for `get_Gdir`, whose argument names it keeps."""
        names = [n for n in self.summary["subprocesses"] if Pdir is None or Path(Pdir).name == n]
        folders = [str(self.root / "SubProcesses" / name / "madnis") for name in names]
        return (folders, dict.fromkeys(folders, 1)) if symfact else folders

    def hand_back(self, line: str) -> None:
        command = self.command
        if not self.summary["cross_section"]:
            raise MadnisError("the cross section is zero, so there is no gridpack to write")
        command.banner = self._banner(self.summary["cross_section"])
        name = f"{command.run_name}_{command.run_card['run_tag']}_banner.txt"
        command.banner.write(str(self.output / name))
        command.results.add_detail("nb_event", self.summary["events"])
        command.to_store.append("event")

    def announce_gridpack(self, line: str) -> None:
        self.command.update_status("gridpack created", level="gridpack")
