"""One subprocess directory's library: its channels, its kind of amplitudes, and their check."""

from __future__ import annotations

import json
import math
import shutil
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from madnis_core.planning import tuning

from ..backend import PRIORS
from ..errors import BridgeError, TablesError
from ..files import digest, read, write_if_changed
from ..runtime.library import LOADING, ProcessLibrary
from ..runtime.manifest import LIBRARY, MANIFEST, Manifest, write_manifest
from ..toolchain import common, run
from . import cards, channel_file, copies, flux, matrix_files, recycling, rolling
from .channel_file import Group
from .dispatch import dispatch
from .objects import DirectoryObjects
from .spacelike import with_spacelike_widths
from .workshop import AMPLITUDE_FLAGS, MATRIX_FLAGS, UNOPTIMISED, Objects, Unit

# Each kind of build lists what it has in the cache, so that the other leaves it there.
LISTING = ".objects"
# A table must be this close to the Fortran.
_TOLERANCE = 1e-6


class Assembly:
    """Making one sets off all that the amplitudes do not decide. `finish` does the rest."""

    def __init__(self, objects: DirectoryObjects) -> None:
        self.objects, self.subprocess, self.shop = objects, objects.subprocess, objects.shop
        self.options, self.work = self.shop.options, self.subprocess.work
        objects.write_includes()
        (self.work / MANIFEST).unlink(missing_ok=True)
        write_if_changed(self.work / cards.FILE, self.shop.cards.data)
        shared = objects.start_shared()
        self._for_channels = [*objects.start_for_channels(), *shared]
        self._for_library = [*objects.start_for_library(), *shared]
        self._used: set[Path] = {objects.sampler}

    def finish(self, inputs: str | None, refusal: str, engines: list[Objects]) -> bool:
        """Returns whether the directory has phase space, and so a library.

        Args:
            inputs: the Fortran that feeds its tables, or None if it has none.
            refusal: why not, if they were wanted.
            engines: what runs them.
        """
        self._for_library += engines
        if groups := self._groups():
            edit = self._template_edit()
            if inputs and not edit:
                facts = self._with_tables(groups, inputs)
            else:
                facts = Manifest(reason=edit or refusal)
            if "reason" in facts:
                facts |= self._with_fortran(groups, recycles=bool(edit) or self._recycling_pays())
            self._write_manifest(groups, facts)
        self._await(self._for_library)
        listing = self.work / f"{'quick' if self.objects.quick else 'optimised'}{LISTING}"
        listing.write_text("\n".join(sorted(path.parent.name for path in self._used)))
        return bool(groups)

    def _await(self, started: Iterable[Objects]) -> list[Path]:
        objects = [path for future in started for path in future.result()]
        self._used.update(objects)
        return objects

    def _groups(self) -> list[Group]:
        """Ask MadEvent's `gensym` for the channels that these cards allow."""
        sub, shop = self.subprocess, self.shop
        inputs = [*self._await(self._for_channels), *shop.archives]
        self._used.add(shop.tools.link(self.work / "gensym", inputs, shop.make.libraries))
        # Without phase space it writes `../../../error`, which must not reach MG5.
        scratch = self.work / "gensym.run/in/three"
        scratch.mkdir(parents=True, exist_ok=True)
        for file in (sub.path / "symfact_orig.dat", self.work / cards.FILE):
            shutil.copy(file, scratch)
        run([self.work / "gensym"], scratch)
        return channel_file.read_groups(read(scratch / "symfact.dat"), sub.grouped)

    def _with_tables(self, groups: list[Group], inputs: str) -> Manifest:
        """If they cannot be used after all, this has only the `reason`."""
        sub = self.subprocess
        self._describe(groups, filtering=not self.options.nhel, tabled=True)
        try:
            texts = {
                suffix: copies.edit_matrix(sub, path, copies.FROM_TABLE | self._plain_edits(suffix))
                for suffix, path in sub.matrices.items()
            }
        except BridgeError:
            return Manifest(reason="the tables do not know this form of SMATRIX")
        texts = {suffix: copies.with_fresh_widths(text) for suffix, text in texts.items()}
        texts = {suffix: with_spacelike_widths(text) for suffix, text in texts.items()}
        if not self.options.whole_check:
            texts = {suffix: rolling.rolled(text) for suffix, text in texts.items()}
        self._link(LIBRARY, texts | {"inputs": inputs}, UNOPTIMISED, tabled=True)
        try:
            with LOADING, ProcessLibrary(self.work, self.work / "probe.log") as probe:
                work = probe.tables().exact_operations * len(sub.matrices)
                probes = min(tuning.TABLE_PROBES, 1 + int(tuning.CHECKED_OPERATIONS / (work or 1)))
                deviation = probe.tables(probes).deviation
        except TablesError:
            deviation = math.inf
        if deviation > _TOLERANCE:
            return Manifest(reason="the tables differ from them on the probe points")
        return Manifest(amplitudes="tables", deviation=deviation)

    def _template_edit(self) -> str | None:
        """Describe an edit that only recycled helicities have. Refuse one that we cannot run."""
        sub = self.subprocess
        plain_files = sub.matrices.values() if self._stock_recycles else ()
        described = None
        for plain in plain_files:
            template = matrix_files.template_of(plain)
            if found := matrix_files.recycled_edit(plain):
                raise BridgeError(
                    f"{found[0]} has the statement {found[1][:60]}, but MadNIS does not run that "
                    f"file. Make the edit in {plain.name} and {template.name}, or delete the file"
                )
            if statement := matrix_files.template_edit(plain):
                described = f"{template.name} differs from {plain.name} in {statement[:60]}"
        if described and not sub.can_recycle:
            raise BridgeError(
                f"in {sub.path}, {described}, and MadNIS cannot run the templates of MG5 "
                f"{sub.version}. Make the edit in the second file, and set hel_recycling to False"
            )
        return described

    def _recycling_pays(self) -> bool:
        sub = self.subprocess
        return (
            self._stock_recycles
            and sub.can_recycle
            and not self.objects.quick
            and sub.helicities * sub.amplitudes < tuning.MOST_RECYCLED
            and all(matrix_files.survives_recycling(path, k) for k, path in sub.matrices.items())
        )

    def _with_fortran(self, groups: list[Group], recycles: bool) -> Manifest:
        sub, options = self.subprocess, self.options
        recycled = self._recycled(groups) if recycles else {}
        self._describe(groups, filtering=not options.nhel and len(recycled) < len(sub.matrices))
        texts = {
            suffix: copies.edit_matrix(sub, path, None if recycles else self._plain_edits(suffix))
            for suffix, path in (sub.matrices | recycled).items()
        }
        flags = [*MATRIX_FLAGS, *self.shop.make.matrix_flags, *self.objects.level]
        self._link(LIBRARY, texts, flags)
        kind = "loops" if sub.loop_induced else "fortran"
        return Manifest(amplitudes=kind, matrix_work=sub.matrix_work(options.nhel, recycled))

    def _recycled(self, groups: list[Group]) -> dict[str, Path]:
        """A first library finds the helicities and amplitudes that these cards leave."""
        sub, options = self.subprocess, self.options
        self._describe(groups, filtering=False)
        texts = {
            suffix: copies.edit_matrix(sub, path, recycling.NOTING)
            for suffix, path in sub.matrices.items()
        }
        self._link("probe.so", texts, UNOPTIMISED)
        with LOADING, ProcessLibrary(self.work, self.work / "probe.log", "probe.so") as probe:
            notes = probe.helicity_notes()
        with self.shop.tools.slots:
            switches = options.hel_filtering, options.hel_splitamp, options.hel_zeroamp
            return recycling.write_recycled(sub, notes, switches)

    @property
    def _stock_recycles(self) -> bool:
        return self.subprocess.has_recycler and self.options.hel_recycling and not self.options.nhel

    def _plain_edits(self, suffix: str) -> dict[str, str]:
        layout, filtering = self.subprocess.layout, self.options.hel_filtering
        return layout.helicity_edits(suffix, filtering) if self._stock_recycles else {}

    def _describe(self, groups: list[Group], filtering: bool, tabled: bool = False) -> None:
        sub, options = self.subprocess, self.options
        sampled, prior = sub.helicities if options.nhel else 0, PRIORS.index(options.prior)
        text = channel_file.channel_file(
            groups, sub.process_number, sampled, filtering, prior, tabled, options.hel_zeroamp
        )
        write_if_changed(self.work / channel_file.FILE, text)

    def _link(
        self, name: str, matrices: Mapping[str, str], flags: Sequence[str], tabled: bool = False
    ) -> None:
        sub, shop, objects = self.subprocess, self.shop, self.objects
        ours = [common.fortran(shop.tools, own).parent for own in ("bridge", "services")]
        modules = [objects.sampler.parent, *ours]
        parts = _in_files({**matrices, "dispatch": dispatch(sub, tabled)})
        stem = Path(name).stem
        units = [Unit(f"{stem}.matrices{k}", own, flags, modules) for k, own in enumerate(parts)]
        started = [*self._for_library, *map(objects.start, [*units, *self._vertices(tabled)])]
        inputs = [*self._await(started), objects.sampler, *shop.archives]
        self._used.add(shop.tools.link_library(self.work / name, inputs, shop.make.libraries))
        if flux.is_used(sub.root):
            with LOADING:
                flux.provide(sub.root, self.work / name)

    def _vertices(self, tabled: bool) -> list[Unit]:
        """ALOHA's routines, and the wavefunctions of the external particles."""
        sub = self.subprocess
        if sub.loop_induced:
            return []
        vertices, functions = copies.aloha(sub, tabled)
        flags, folder = [*AMPLITUDE_FLAGS, *self.shop.make.vertex_flags], sub.root / "Source/DHELAS"
        # Beside tables, the vertices are only what those are checked against.
        levels = ([*flags, "-O0"], [*flags, "-O1"]) if tabled else (flags, flags)
        return [
            Unit("vertices", {"vertices": vertices}, levels[0], [folder]),
            Unit("functions", {"functions": functions}, levels[1], [folder]),
        ]

    def _write_manifest(self, groups: list[Group], facts: Manifest) -> None:
        sub = self.subprocess
        structure = [read(sub.path / name) for name in ("configs.inc", "leshouche.inc")]
        names = channel_file.propagators(structure[0])
        folders = (sub.root / "Source" / name for name in ("BIAS", "DHELAS", "MODEL"))
        model = [path for folder in folders for path in folder.rglob("*.f")]
        code = [*sub.path.glob("*.f"), *model]
        write_manifest(
            sub.work,
            code=digest(*(path.read_bytes() for path in sorted(code) if "_optim" not in path.name)),
            name=sub.path.name,
            process=sub.process_number,
            subprocesses=len(sub.matrices),
            quick=self.objects.quick,
            running_couplings=(sub.root / "Source/RUNNING").is_dir(),
            groups={
                group.name: {"diagrams": group.diagrams, "propagators": names[group.diagrams[0]]}
                for group in groups
            },
            structure=digest(*structure, json.dumps(sub.grouped)),
            **facts,
        )


def _in_files(texts: Mapping[str, str]) -> list[dict[str, str]]:
    """Much text is split, for the other cores."""
    names, size = list(texts), sum(map(len, texts.values()))
    files = min(len(names), 1 + size // tuning.FILE_BYTES)
    return [{name: texts[name] for name in names[k::files]} for k in range(files)]
