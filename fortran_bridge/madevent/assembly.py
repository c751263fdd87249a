"""Puts a subprocess directory's library together, and chooses and checks its amplitudes."""

from __future__ import annotations

import json
import math
import shutil
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from ..amplitudes.library import TOLERANCE
from ..backend import PRIORS
from ..errors import BridgeError, TablesError
from ..files import digest, read, write_if_changed
from ..runtime.library import LOADING, ProcessLibrary
from ..runtime.manifest import BUILD_LOG, LIBRARY, MANIFEST, Manifest, write_manifest
from ..runtime.work import gains_from_gpu
from ..toolchain import common, run
from . import cards, channel_file, copies, flux, matrix_files, recycling, rolling
from .channel_file import Group
from .dispatch import dispatch
from .objects import DirectoryObjects
from .spacelike import with_spacelike_widths
from .workshop import AMPLITUDE_FLAGS, MATRIX_FLAGS, UNOPTIMISED, Objects, Unit

# Each kind of build lists what it has in the cache, so that the other leaves it there.
LISTING = ".objects"
# The tables are checked on min(_TEST_POINTS, 1 + _CHECKED_OPERATIONS / operations) points, since
# the Fortran that checks them is not optimised.
_TEST_POINTS = 8
_CHECKED_OPERATIONS = 5e6
# Recycling unrolls helicities times amplitudes. Past this, compiling takes longer than it saves.
_MOST_RECYCLED = 150_000
# So much text takes the compiler about a second. More is split into files, for the other cores.
_FILE_BYTES = 300_000


class Assembly:
    """One directory's build."""

    def __init__(self, objects: DirectoryObjects) -> None:
        self.objects = objects
        self.subprocess = objects.subprocess
        self.shop = objects.shop
        self.options = self.shop.options
        self.work = self.subprocess.work
        self._for_channels: list[Objects] = []
        self._for_library: list[Objects] = []
        self._used: set[Path] = set()

    def start(self) -> None:
        """Start to compile all but the amplitudes. The include files must have been written."""
        objects = self.objects
        (self.work / MANIFEST).unlink(missing_ok=True)
        write_if_changed(self.work / cards.FILE, self.shop.cards.data)
        shared = objects.start_shared()
        self._for_channels = [*objects.start_for_channels(), *shared]
        self._for_library = [*objects.start_for_library(), *shared]
        self._used.add(objects.sampler)

    def beside_tables(self) -> dict[str, str]:
        """Edit the matrix elements to run the tables and check them; empty if that fails."""
        sub = self.subprocess
        try:
            texts = {
                suffix: copies.edit_matrix(sub, path, copies.FROM_TABLE | self._plain_edits(suffix))
                for suffix, path in sub.matrices.items()
            }
        except BridgeError:
            return {}
        texts = {k: with_spacelike_widths(copies.with_fresh_widths(texts[k])) for k in texts}
        return {suffix: rolling.rolled(text) for suffix, text in texts.items()}

    def finish(
        self, inputs: str | None, texts: dict[str, str], refusal: str, engines: list[Objects]
    ) -> bool:
        """Link the library, and tell whether the directory has phase space and so needs one.

        Args:
            inputs: the Fortran that feeds its tables, or None if it has none.
            texts: the result of `beside_tables`.
            refusal: why it has none, if they were wanted.
            engines: what runs them.
        """
        self._for_library += engines
        groups = self._groups()
        if groups:
            edit = self._template_edit()
            if inputs and not edit:
                facts = self._with_tables(groups, inputs, texts)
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
        sub = self.subprocess
        shop = self.shop
        inputs = [*self._await(self._for_channels), *shop.archives]
        self._used.add(shop.tools.link(self.work / "gensym", inputs, shop.make.libraries))
        # Without phase space it writes `../../../error`, which must not reach MG5.
        scratch = self.work / "gensym.run/in/three"
        scratch.mkdir(parents=True, exist_ok=True)
        for file in (sub.path / "symfact_orig.dat", self.work / cards.FILE):
            shutil.copy(file, scratch)
        run([self.work / "gensym"], scratch)
        return channel_file.read_groups(read(scratch / "symfact.dat"), sub.grouped)

    def _with_tables(self, groups: list[Group], inputs: str, texts: dict[str, str]) -> Manifest:
        """Link and check the library with tables. If they fail, the result has only a `reason`."""
        sub = self.subprocess
        self._describe(groups, filtering=not self.options.nhel, tabled=True)
        if not texts:
            return Manifest(reason="the tables do not know this form of SMATRIX")
        self._link(LIBRARY, texts | {"inputs": inputs}, UNOPTIMISED, tabled=True)
        try:
            with LOADING, ProcessLibrary(self.work, self.work / BUILD_LOG) as library:
                facts = library.tables()
                work = facts.exact_operations * len(sub.matrices)
                points = min(_TEST_POINTS, 1 + int(_CHECKED_OPERATIONS / (work or 1)))
                deviation = library.tables(points).deviation
        except TablesError:
            deviation = math.inf
        if deviation > TOLERANCE:
            return Manifest(reason="the tables differ from them on the test points")
        gains = gains_from_gpu(facts.cheap_operations, len(sub.matrices))
        return Manifest(amplitudes="tables", deviation=deviation, gains_from_gpu=gains)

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
            and sub.helicities * sub.amplitudes < _MOST_RECYCLED
            and all(matrix_files.survives_recycling(path, k) for k, path in sub.matrices.items())
        )

    def _with_fortran(self, groups: list[Group], recycles: bool) -> Manifest:
        sub = self.subprocess
        nhel = self.options.nhel
        recycled = self._recycled(groups) if recycles else {}
        self._describe(groups, filtering=not nhel and len(recycled) < len(sub.matrices))
        texts = {
            suffix: copies.edit_matrix(sub, path, None if recycles else self._plain_edits(suffix))
            for suffix, path in (sub.matrices | recycled).items()
        }
        flags = [*MATRIX_FLAGS, *self.shop.make.matrix_flags, *self.objects.level]
        self._link(LIBRARY, texts, flags)
        kind = "loops" if sub.loop_induced else "fortran"
        return Manifest(amplitudes=kind, matrix_work=sub.matrix_work(nhel, recycled))

    def _recycled(self, groups: list[Group]) -> dict[str, Path]:
        """Recycle the helicities and amplitudes that a first library finds with these cards."""
        sub = self.subprocess
        options = self.options
        self._describe(groups, filtering=False)
        texts = {
            suffix: copies.edit_matrix(sub, path, recycling.NOTING)
            for suffix, path in sub.matrices.items()
        }
        self._link("noting.so", texts, UNOPTIMISED)
        with LOADING, ProcessLibrary(self.work, self.work / BUILD_LOG, "noting.so") as library:
            notes = library.helicity_notes()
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
        sub = self.subprocess
        options = self.options
        sampled = sub.helicities if options.nhel else 0
        prior = PRIORS.index(options.prior)
        text = channel_file.channel_file(
            groups, sub.process_number, sampled, filtering, prior, tabled, options.hel_zeroamp
        )
        write_if_changed(self.work / channel_file.FILE, text)

    def _link(
        self, name: str, matrices: Mapping[str, str], flags: Sequence[str], tabled: bool = False
    ) -> None:
        shop = self.shop
        objects = self.objects
        ours = [common.fortran(shop.tools, file).parent for file in ("bridge", "services")]
        modules = [objects.sampler.parent, *ours]
        files = _in_files({**matrices, "dispatch": dispatch(self.subprocess, tabled)})
        stem = Path(name).stem
        units = [Unit(f"{stem}.matrices{k}", file, flags, modules) for k, file in enumerate(files)]
        started = [*self._for_library, *map(objects.start, [*units, *self._vertices(tabled)])]
        inputs = [*self._await(started), objects.sampler, *shop.archives]
        self._used.add(shop.tools.link_library(self.work / name, inputs, shop.make.libraries))
        if flux.is_used(shop.root):
            with LOADING:
                flux.provide(shop.root, self.work / name)

    def _vertices(self, tabled: bool) -> list[Unit]:
        """List the units of ALOHA's routines and of HELAS's external wavefunctions."""
        sub = self.subprocess
        if sub.loop_induced:
            return []
        vertices, functions = copies.aloha(sub, tabled)
        # Beside tables, they are only what those are checked against.
        flags = [*AMPLITUDE_FLAGS, *self.shop.make.vertex_flags, *(UNOPTIMISED if tabled else ())]
        texts = {"vertices": vertices, "functions": functions}
        return [Unit(k, {k: texts[k]}, flags, [sub.root / "Source/DHELAS"]) for k in texts]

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
    names = list(texts)
    size = sum(map(len, texts.values()))
    files = min(len(names), 1 + size // _FILE_BYTES)
    return [{name: texts[name] for name in names[k::files]} for k in range(files)]
