import json
import os
from pathlib import Path

import numpy as np
import pytest

from imcp_ros import Calibration, ImcpError, Monitor

SAMPLES = sorted((Path(__file__).parent / "released").glob("v*.json"))
FREE_TEXT = ("summary", "provenance")
OPTIONAL = ("ceiling", "timing", "input_timeout", "wakes_within")


@pytest.fixture
def saved(drive_calibration, tmp_path):
    drive_calibration.save(tmp_path / "robot.json")
    return tmp_path / "robot.json"


def leaves(value, path=()):
    """Every key's path. Of a list, only the first item is followed."""
    if path:
        yield path
    if isinstance(value, dict) and path[:1] not in [(key,) for key in FREE_TEXT]:
        for key, item in value.items():
            yield from leaves(item, (*path, key))
    elif isinstance(value, list) and value:
        yield from leaves(value[0], (*path, 0))


def test_a_file_is_read_whole(saved, tmp_path):
    Calibration.load(saved).save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == saved.read_bytes()


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.stem)
def test_a_file_of_a_released_format_gives_the_verdicts_that_it_gave(sample, tmp_path):
    calibration = Calibration.load(sample)
    calibration.save(tmp_path / "again.json")
    again, released = (json.loads(p.read_text()) for p in (tmp_path / "again.json", sample))
    assert all(again[key] == released[key] for key in ("summary", "provenance", "warnings"))
    table = np.loadtxt(sample.with_suffix(".csv"), delimiter=",", skiprows=1)
    monitor, channels = Monitor(calibration), len(calibration.channels)
    flags = []
    for t, ratio, _, width, *values in table:
        verdict = monitor.update(t, values[:channels], values[channels:])
        found = verdict.tube.half_widths.sum() if verdict.tube else np.nan
        assert (verdict.ratio, found) == pytest.approx((ratio, width), rel=1e-4, nan_ok=True)
        flags.append(verdict.fault)
    # The alarm of version 2 is migrated, and its flag may turn one step sooner or later.
    now, then = (np.flatnonzero(np.diff(each, prepend=0)) for each in (flags, table[:, 2]))
    assert len(then)
    assert now == pytest.approx(then, abs=released["format_version"] == 2)


def test_a_sample_of_every_format_version_is_kept(saved):
    versions = {json.loads(sample.read_text())["format_version"] for sample in SAMPLES}
    assert versions == set(range(1, json.loads(saved.read_text())["format_version"] + 1))


@pytest.mark.parametrize("nonsense", ["missing", {"a": "b"}, float("nan")])
@pytest.mark.parametrize("sample", [SAMPLES[0], *SAMPLES[-2:]], ids=lambda path: path.stem)
def test_nonsense_in_any_field_is_refused_by_name(nonsense, sample, tmp_path):
    text, edited = sample.read_text(), tmp_path / "edited.json"
    for path in leaves(json.loads(text)):
        if (nonsense == "missing" and path[-1] == 0) or path[0] in FREE_TEXT:
            continue
        if nonsense == "missing" and path[-1] in OPTIONAL:
            continue
        holder = document = json.loads(text)
        for key in path[:-1]:
            holder = holder[key]
        holder[path[-1]] = nonsense
        if nonsense == "missing":
            del holder[path[-1]]
        edited.write_text(json.dumps(document))
        with pytest.raises(ImcpError, match=[key for key in path if key != 0][-1]):
            Calibration.load(edited)


@pytest.mark.parametrize(
    ("key", "value", "said"),
    [
        ("format_version", 99, "format_version is 99.*upgrade"),
        ("quantile", -1, "quantile must be a number above 0"),
        ("alpha", 1.5, "alpha must be"),
        ("period", 0, "period must be"),
        ("horizon", 10**9, "horizon must be"),
        ("horizon", 3, "horizon is 3"),
    ],
)
def test_a_value_out_of_range_is_refused(saved, key, value, said):
    saved.write_text(json.dumps(json.loads(saved.read_text()) | {key: value}))
    with pytest.raises(ImcpError, match=said):
        Calibration.load(saved)


@pytest.mark.parametrize("kept", [0, 0.01, 0.5, 0.999])
def test_a_file_cut_short_is_refused(saved, kept):
    saved.write_bytes(saved.read_bytes()[: int(kept * saved.stat().st_size)])
    with pytest.raises(ImcpError, match="cut short"):
        Calibration.load(saved)


@pytest.mark.parametrize("content", [b"\x80\x04binary", b"[" * 100_000, b"[]", b"null"])
def test_other_content_is_refused(saved, content):
    saved.write_bytes(content)
    with pytest.raises(ImcpError, match="Cannot use the quantile file"):
        Calibration.load(saved)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_again_by_an_editor_opens(saved, drive_calibration, encoding):
    saved.write_bytes(saved.read_text().replace("\n", "\r\n").encode(encoding))
    assert Calibration.load(saved).quantile == drive_calibration.quantile


def test_a_huge_file_is_refused_unread(saved):
    os.truncate(saved, 2**33)
    with pytest.raises(ImcpError, match="over 64 MiB"):
        Calibration.load(saved)
