"""Change MG5's systematics step as experiments do."""

import subprocess

from .support import companion_path

# Each edit is a piece of MG5's `systematics.py`, and what takes its place.
_ONE_MORE_ID = "cid=lowest_id+i) for i in range(len(self.args)-1)]"
_RATIOS = "event.wgt*wgts[i]/wgts[0] for i in range(1,len(wgts))"
# As in CMS's MG5, the central weight gets the first id.
CENTRAL_WEIGHT = {
    _ONE_MORE_ID: "cid=lowest_id+i) for i, _ in enumerate(self.args)]",
    _RATIOS: "event.wgt*own/wgts[0] for own in wgts",
    "for arg in self.args[1:]:": "for arg in list(self.args):",
}
OTHER_IDS = {_ONE_MORE_ID: "cid=lowest_id+10*i) for i, _ in enumerate(self.args[1:])]"}
# Our loop cannot follow these, and the log must say why.
FOREIGN = {
    "reversed": ({_RATIOS: "event.wgt*own/wgts[0] for own in wgts[:0:-1]"}, "for weight 1,"),
    "fewer": ({_RATIOS: "event.wgt*own/wgts[0] for own in wgts[1:9]"}, "writes 8 weights"),
    "other members": (
        {"f = pdf.xfxQ(pdg, x, scale)/x": "f = pdf.xfxQ(pdg, x, scale)/x + pdf.memberID"},
        "for weight 46,",
    ),
    "other events": (
        {"event.reweight_order += ids": "event.reweight_order += ids; event.scale *= 2"},
        "changes more of an event",
    ),
}


def edit(script, edits):
    text = script.read_text()
    for old, new in edits.items():
        assert text.count(old) == 1, old
        text = text.replace(old, new)
    script.write_text(text)


def apply_cms_patches(mg5):
    """They are written for one release, so a hunk for a makefile or a script may fail in ours."""
    patches = sorted(companion_path("cms-patches").glob("*.patch"))
    assert patches
    for patch in patches:
        command = ["patch", "-p1", "--force", "--no-backup-if-mismatch", "-i", patch]
        subprocess.run(command, cwd=mg5.folder, capture_output=True, check=False)
    rejected = [path.relative_to(mg5.folder) for path in mg5.folder.rglob("*.rej")]
    assert all("Template" in path.parts for path in rejected), rejected
