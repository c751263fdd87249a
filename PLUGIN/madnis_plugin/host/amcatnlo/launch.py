"""One `launch --madnis` at NLO. It takes the place of `compile` and `run` in an `aMCatNLOCmd`."""

from __future__ import annotations

import math
import os
from pathlib import Path
from typing import Any, Callable

from ...standalone.directories import MANIFEST, listed
from ...standalone.errors import MadnisError
from ...standalone.gridpack import amcatnlo as gridpack
from ...standalone.gridpack import sources
from ...standalone.steps import mend_record
from ...standalone.steps.commands import logger
from ...standalone.written import faults
from .. import densities, process_dir, run_card
from ..dispatch import Dispatcher, cpu_of_mg5
from ..launching import BaseLaunch
from ..own_cuts import has_own_cuts
from . import collecting, compiling, early_faults, job_checks, mends, results, setup, support

# Past so many events, MG5 no longer raises the accuracy by itself.
_MOST_FOR_ACCURACY = 1_000_000


class Launch(BaseLaunch):
    def __init__(self, command: Any, module: Any) -> None:
        super().__init__(command, module)
        self.cards: dict[str, str] = {}
        # With `-o` or `-r`, what the launch that set the directory up has found.
        self.known: setup.SetUp | None = None
        self.compiling_seconds = 0.0

    def has_weights_of_gridpack(self, mode: str) -> bool:
        """Tell whether a job asks for the scale and PDF weights that its gridpack can write."""
        cards = setup.cards(self.root, self.command.run_card, mode in gridpack.BORN_MODES)
        packed = gridpack.manifest(self.root)["run_card"]
        return setup.weight_settings(cards) == setup.weight_settings(packed)

    def compile(self, stock: Callable[..., None], mode: str, options: dict[str, Any]) -> None:
        """Compile the directory, unless `-x` finds it compiled. `stock` is MG5's own `compile`."""
        command = self.command
        start = cpu_of_mg5()
        self._refuse_early(mode)
        self.cards = setup.cards(self.root, command.run_card, mode in gridpack.BORN_MODES)
        self.known = self._known(options)
        self.compiling_seconds = 0.0
        with self._dispatcher() as dispatcher:
            dispatcher.step("check", self._request())
            # A gridpack that is to stay has the checksums of its copy of our code.
            if not (options["reweightonly"] and (self.root / MANIFEST).exists()):
                process_dir.equip(self.root)
            if options["nocompile"] and self._is_compiled():
                self.output.mkdir(exist_ok=True)
                name = f"{command.run_name}_{command.run_tag}_banner.txt"
                command.banner.write(str(self.output / name))
                return
            setup.forget(self.root)
            # For MG5's later steps too, whose programs have the run card compiled in.
            options["nocompile"] = False
            whole = dict(options, only_generation=False)
            compiling.prepare_source(command, self.module.misc, lambda: stock(mode, whole))
            self._compile_directories(dispatcher, mode)
        self.compiling_seconds = cpu_of_mg5() - start
        if self.known:
            setup.write(self.root, self.cards, self.known)

    @property
    def _release(self) -> str:
        return support.release(self.module.misc.get_pkg_info()["version"])

    def _refuse_early(self, mode: str) -> None:
        command = self.command
        card = self.command.run_card
        release = self._release
        command.get_characteristics(str(self.root / "SubProcesses/proc_characteristics"))
        support.check(command, mode)
        faults.check(self.root)
        early_faults.check(listed(self.root), release, card, mode in gridpack.BORN_MODES)
        run_card.check_supported(card)
        process_dir.require_compiler(command, self.module.misc)
        accuracy = card["req_acc"]
        shower = card["parton_shower"].upper()
        if not accuracy <= 1 or not accuracy or (accuracy < 0 and not card["nevents"]):
            raise MadnisError(
                f"run_card.dat: req_acc is {accuracy}, but must lie between 0 and 1"
                + (", or be -1" if card["nevents"] else " if nevents is 0")
            )
        if shower not in support.SHOWERS:
            raise MadnisError(
                f"run_card.dat: parton_shower is {card['parton_shower']}, "
                f"but must be one of {', '.join(support.SHOWERS)}"
            )
        if shower == "PYTHIA6PT" and command.proc_characteristics["has_fsr"]:
            raise MadnisError("run_card.dat: PYTHIA6PT cannot shower a coloured final state")

    def _known(self, options: dict[str, Any]) -> setup.SetUp | None:
        if not (options.get("only_generation") or options["reweightonly"]):
            return None
        if not options["reweightonly"] and (self.root / MANIFEST).exists():
            sources.check(self.root, gridpack.manifest(self.root)["sources"])
        try:
            return setup.read(self.root, setup.physics(self.cards))
        except MadnisError as error:
            if options["reweightonly"]:
                return None
            raise MadnisError(f"{error}: {sources.REMEDY}") from None

    def _is_compiled(self) -> bool:
        try:
            if setup.read(self.root, self.cards).mends is not None:
                return True
            reason = "its libraries are from before the mends"
        except MadnisError as error:
            reason = str(error)
        logger.info("MadNIS: compiling in spite of -x, as %s", reason)
        return False

    def _compile_directories(self, dispatcher: Dispatcher, mode: str) -> None:
        """Compile the subprocess directories with MG5's own tests, and have MG5 judge these."""
        command = self.command
        is_born = mode in gridpack.BORN_MODES
        tests = ["test_ME", "test_MC"]
        old = self.root / "check_poles_input.txt"
        if command.proc_characteristics["has_loops"] and not is_born:
            tests.append("check_poles")
        elif old.exists():
            old.unlink()
        for test in tests:
            command.write_test_input(test)
        self._write_program_input(is_born)
        dispatcher.step("compile", dict(self._request(), cores=self._compiling_cores()))
        logger.info("Checking test output:")
        for directory in listed(self.root):
            logger.info(directory.name)
            for test in tests:
                logger.info(" Result for %s:", test)
                command.check_tests(test, str(directory))
        if self._release not in support.TESTED:
            logger.info("MadNIS has not been run at NLO in MG5 %s", self._release)
            dispatcher.step("compare", dict(self._request(), cores=1))

    def _write_program_input(self, is_born: bool) -> None:
        """Have MG5 write what its program would read in a job that generates events."""
        job: dict[str, Any] = {
            "accuracy": 0,
            "channel": 1,
            "mint_mode": 2,
            "p_label": 0,
            "nevents": 1,
        }
        job["run_mode"] = "born" if is_born else "all"
        job["dirname"] = str(self.root / "SubProcesses")
        # From 3.7.1 on, it adds the cross sections for the header, which we write ourselves.
        totals = {"nevents": 1, "xseca": 1, "erra": 0, "xsect": 1, "errt": 0, "p_labels": []}
        self.command.cross_sect_dict = totals
        self.command.write_input_file(job, False)

    def _compiling_cores(self) -> int:
        """Count this machine's cores, on which MG5 compiles whatever `run_mode` says."""
        return int(self.command.nb_core or self.command.options["nb_core"] or os.cpu_count() or 1)

    def run(self, mode: str, options: dict[str, Any]) -> str | None:
        """Make the events, and return their file as MG5's `run` does."""
        command = self.command
        card = self.command.run_card
        command.setup_cluster_or_multicore()
        command.update_random_seed()
        names = [directory.name for directory in listed(self.root)]
        command.clean_previous_results(dict(options, only_generation=False), names, ["GF*", "GB*"])
        collecting.forget_last_events(self.root)
        for outdated in self.root.glob(gridpack.STOCK_SET_UP):
            outdated.unlink()
        command.update_status("Running MadNIS", level="parton")
        set_up = self._sample()
        self.previous_point = str(self.output)
        setup.write(self.root, self.cards, set_up)
        total = command.cross_sect_dict = command.write_res_txt_file(
            results.as_jobs(set_up.results), 1
        )
        command.results.add_detail("cross", total["xsect"])
        command.results.add_detail("error", total["errt"])
        if not card["nevents"]:
            command.print_summary(options, 2, mode)
            return None
        if self.known:
            logger.info("MadNIS: the events get the cross section of the launch that set them up")
        collecting.summarise(command, options, mode)
        return collecting.announce(command)

    def add_weights(self) -> str:
        """Write the last launch's events with the weights of the present run card, as `-r` asks."""
        with self._dispatcher() as dispatcher:
            collecting.begin_banner_again(self.command, dispatcher.work)
            dispatcher.step("weights", dict(self._request(), cores=dispatcher.local_cores))
            collecting.take_events(dispatcher.work, self.output)
        return collecting.announce(self.command)

    def _sample(self) -> setup.SetUp:
        """Make the file of events and the gridpack, and return the results that they have got."""
        mended = mends.that_apply(listed(self.root), self.command.run_card)
        mend_record.announce(self.command, "aMC@NLO", mended)
        mend_record.record(self.output, mended)
        names = list(map(mend_record.name_of, mended))
        if self.known:
            job_checks.before_sampling(self.known, names, [path.name for path in listed(self.root)])
        with self._dispatcher() as dispatcher:
            collecting.begin_banner(self.command, dispatcher.work, mended)
            summary = self._generate(dispatcher, self._describe(dispatcher))
            if not summary["absolute"]:
                raise MadnisError("the cross section is zero, so there are no events")
            set_up = setup.SetUp(results.by_directory(summary), names)
            if self.known:
                job_checks.after_sampling(self.known, set_up, summary)
                set_up = setup.SetUp(self.known.results, names)
            # Only now may jobs take the gridpack.
            (dispatcher.work / MANIFEST).replace(self.root / MANIFEST)
            if self.command.run_card["nevents"]:
                collecting.take_events(dispatcher.work, self.output)
        return set_up

    def _describe(self, dispatcher: Dispatcher) -> dict[str, Any]:
        """Return the fields of `jobs.request.Request` that belong to NLO."""
        command = self.command
        card = self.command.run_card
        events = int(card["nevents"])
        automatic = 1 / math.sqrt(min(max(events, 1), _MOST_FOR_ACCURACY))
        physics = {k: v for k, v in setup.physics(self.cards).items() if k != "param_card.dat"}
        return {
            "seed": command.get_randinit_seed(),
            "beams": {},
            "run_card": physics,
            "param_card": self.cards["param_card.dat"],
            "weight_settings": setup.weight_settings(self.cards),
            "order": self.cards["the order"],
            "pdf_files": self._pdf_files(),
            "reads_pdf_members": any(card["reweight_pdf"]),
            "own_files": [str(Path(file).resolve()) for file in dict(card).get("custom_fcts", [])],
            "event_norm": card["event_norm"].lower(),
            "own_cuts": has_own_cuts(command, "NLO"),
            "source_seconds": self.compiling_seconds,
            "required_accuracy": card["req_acc"] if card["req_acc"] > 0 else automatic,
            "known_absolute": self.known.total("absolute") if self.known else 0.0,
            "known_processes": results.as_processes(self.known.results) if self.known else [],
        }

    def _pdf_files(self) -> list[str]:
        card = self.command.run_card
        if card["pdlabel"] == "lhapdf" and card["lpp1"]:
            return densities.of_lhapdf(self.command, card["lhaid"])
        return densities.built_in(self.root, [card["pdlabel"]])
