"""One case of the sweep, and how it is written into a process directory."""

import re
from dataclasses import dataclass, field

# Cuts that take their least pT from the file `threshold` in the process directory.
CUT_FROM_FILE = """\
      logical function dummy_cuts(p)
      implicit none
      include 'nexternal.inc'
      double precision p(0:3,nexternal), least
      data least/-1d0/
      if (least .lt. 0d0) then
         open (77, status='old', file=
{path})
         read (77, *) least
         close (77)
      endif
      dummy_cuts = p(1,nexternal)**2 + p(2,nexternal)**2 .ge. least**2
      end
"""


@dataclass(frozen=True)
class Case:
    """
    Attributes:
        lines: MG5's commands, up to `output`.
        card: settings of the run card.
        parameters: values in the param card, by the name in their comment.
        loosened: a bound in `cuts.f`, and the factor that a user has put before it.
        threshold: the last particle's least pT, which `dummy_cuts` reads from a file.
        scan: the parameters' values at an earlier point of the same scan.
        before: a case that was launched earlier in the same directory.
    """

    lines: tuple
    card: dict = field(default_factory=dict)
    parameters: dict = field(default_factory=dict)
    loosened: dict = field(default_factory=dict)
    threshold: float | None = None
    scan: dict = field(default_factory=dict)
    before: "Case | None" = None

    def __str__(self):
        words = [*self.lines, *(f"{k}={v}" for k, v in (self.card | self.parameters).items())]
        words += [f"{factor}*{bound} in cuts.f" for bound, factor in self.loosened.items()]
        words += [f"scanned from {name}={value}" for name, value in self.scan.items()]
        if self.threshold is not None:
            words.append(f"threshold {self.threshold} in a file")
        if self.before:
            words.append(f"after [{str(self.before).removeprefix('; '.join(self.lines) + '; ')}]")
        return "; ".join(words)

    def edit_fortran(self, folder):
        """Once, in a fresh directory."""
        for bound, factor in self.loosened.items():
            loosen(folder, bound, factor)
        if self.threshold is not None:
            read_cut_from_file(folder)

    def write_cards(self, folder, settings=None, scanning=False):
        scan = self.scan if scanning else {}
        write_run_card(folder, self.card | (settings or {}))
        write_parameters(
            folder, self.parameters | {k: f"scan:[{scan[k]},{self.parameters[k]}]" for k in scan}
        )
        if self.threshold is not None:
            (folder / "threshold").write_text(f"{self.threshold}\n")


def write_run_card(folder, settings):
    text = (folder / "Cards/run_card_default.dat").read_text()
    for name, value in ({"nevents": 200, "iseed": 5, "use_syst": False} | settings).items():
        text = re.sub(rf"(?im)^[^#!\n]*=\s*{name}\b.*\n", "", text) + f"{value} = {name}\n"
    (folder / "Cards/run_card.dat").write_text(text)


def write_parameters(folder, values):
    text = (folder / "Cards/param_card_default.dat").read_text()
    for name, value in values.items():
        text, found = re.subn(rf"(?im)\S+(?= +# {name} *$)", str(value), text)
        assert found == 1, name
    (folder / "Cards/param_card.dat").write_text(text)


def loosen(folder, bound, factor):
    """Scales a bound such as `etmin(i)` wherever `cuts.f` compares with it."""
    source = folder / "SubProcesses/cuts.f"
    comparison = rf"(?<=\.[lg]t\. )(?={re.escape(bound)})"
    text, found = re.subn(comparison, f"{factor}d0*", source.read_text())
    assert found, bound
    source.write_text(text)


def read_cut_from_file(folder):
    source = folder / "SubProcesses/dummy_fct.f"
    parts = re.findall(".{1,50}", str(folder / "threshold"))
    ours = CUT_FROM_FILE.format(path="//\n".join(f"     &'{part}'" for part in parts))
    stock = r"(?is)      logical function dummy_cuts.*?\n      end *\n"
    text, found = re.subn(stock, ours, source.read_text(), count=1)
    assert found
    source.write_text(text)
