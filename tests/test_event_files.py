"""How the steps on finished events read, scale and join event files."""

import gzip

import pytest
from madnis_plugin.host import multi_run
from madnis_plugin.standalone import lhe
from madnis_plugin.standalone.errors import MadnisError
from madnis_plugin.standalone.steps import normalisation

EVENT = """<event>
 1 1 {weight} 91.0 0.007 0.118
 25 1 0 0 0 0 0 0 0 125 125 0 9
<rwgt>
<wgt id="Twice"> {twice} </wgt>
</rwgt>
<weights> {weight} {twice} </weights>
</event>
"""


def sample(weights, cross_section=1.0, norm="average"):
    header = f"""<LesHouchesEvents version="3.0">
  {norm} = event_norm
#  Number of Events        :       {len(weights)}
#  Integrated weight (pb)  :       {cross_section}
<init>
2212 2212 6500 6500 0 0 247000 247000 -4 1
{cross_section} 0.1 {max(weights)} 1
</init>
"""
    events = "".join(EVENT.format(weight=weight, twice=2 * weight) for weight in weights)
    return f"{header}{events}</LesHouchesEvents>\n".encode()


def read(tmp_path, content, name="events.lhe"):
    (tmp_path / name).write_bytes(content)
    return list(lhe.events_of(str(tmp_path / name)))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"\n", b"\r\n"),
        (b"\n", b"\r"),
        (b"</event>\n", b"</event> \t\n\n"),
        (b"</event>\n", b"  </event >"),
        (b"<event>", b"<!-- between two events -->\n  <event>"),
    ],
)
def test_any_white_space_gives_the_same_events(tmp_path, monkeypatch, old, new):
    text = sample(range(1, 51))
    plain = read(tmp_path, text)
    assert len(plain) == 50
    monkeypatch.setattr(lhe, "_PIECE_BYTES", 301)
    assert read(tmp_path, text.replace(old, new)) == plain


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:-60], "after 2 whole events"),
        (lambda text: text.replace(lhe.FOOTER, b""), "after 3 whole events"),
        (lambda text: text[:50], "after 0 whole events"),
        (lambda text: text.replace(b"</event>", b"", 1), "event 1 lacks"),
        (lambda text: text.replace(b"<event>", b"", 1), "event 1 lacks"),
    ],
)
def test_a_missing_part_is_an_error(tmp_path, damage, cause):
    with pytest.raises(MadnisError, match=cause):
        read(tmp_path, damage(sample([1, 1, 1])))


def test_a_truncated_archive_is_an_error(tmp_path):
    with pytest.raises(MadnisError, match="truncated or damaged"):
        read(tmp_path, gzip.compress(sample(range(1, 999)))[:-99], "events.lhe.gz")


def test_a_file_without_end_tags_is_not_read_on(tmp_path, monkeypatch):
    """So the text that is searched again stays short. The archive's own damage lies far behind."""
    monkeypatch.setattr(lhe, "_PIECE_BYTES", 1000)
    endless = gzip.compress(sample(range(1, 9999)).replace(b"</event>", b""))[:-99]
    with pytest.raises(MadnisError, match="after 0 whole events"):
        read(tmp_path, endless, "events.lhe.gz")


@pytest.mark.parametrize(
    ("norm", "first", "second", "joined"),
    [
        ("average", [4], [8, 8, 8], [7, 7, 7, 7]),
        ("sum", [4], [8 / 3] * 3, [7 / 4] * 4),
        ("unity", [1], [1, -1, 1], [1, 1, -1, 1]),
        ("bias", [4], [2, 8, 14], [4, 2, 8, 14]),
    ],
)
def test_joined_runs_keep_their_event_norm(tmp_path, norm, first, second, joined):
    paths = [tmp_path / "first.lhe", tmp_path / "second.lhe"]
    for path, weights, cross_section in zip(paths, (first, second), (4, 8), strict=True):
        path.write_bytes(sample(weights, cross_section, norm))
    (tmp_path / "run").mkdir()
    multi_run.merge(list(map(str, paths)), tmp_path / "run")
    path = str(tmp_path / "run/unweighted_events.lhe.gz")
    header = lhe.header_of(path).decode()
    assert normalisation.processes(header)[1] == pytest.approx((7, 0.1 * 10**0.5 / 4, max(joined)))
    assert "Events        :       4\n#  Integrated weight (pb)  :       7\n" in header
    for event, weight in zip(lhe.events_of(path), joined, strict=True):
        unnamed = event.partition(b"<weights>")[2].partition(b"<")[0].split()
        found = [event.split()[3], lhe.weights_of(event)[0][1], *unnamed]
        assert list(map(float, found)) == pytest.approx([weight, 2 * weight] * 2)
