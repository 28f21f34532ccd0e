import csv
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

from imcp_ros import Calibration, Monitor, calibrate
from imcp_ros.logs.reading import Loaded, Reading
from imcp_ros.monitor.batch import Fault
from imcp_ros.plants.simulation import simulate
from imcp_ros.replay.close_up import close_ups
from imcp_ros.replay.replay import replay_loaded
from imcp_ros.replay.report.chart import Chart, around, axis
from imcp_ros.replay.report.page import Report
from imcp_ros.replay.report.plots import close_up_figures
from imcp_ros.replay.slices import SLICES
from imcp_ros.replay.spans import own_changes
from imcp_ros.signals.run import Steps

NAMES = ["=1+1", "<script>document.title='run'</script>", "$a_$", '"><img src=x>&amp;']
SECTIONS = ["faults", "signals", "ratio", "coverage", "warnings"]


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.source, self.tags, self.words = source, [], []
        self.feed(source.partition("<body>")[2])
        self.text = "".join(self.words)
        self.verdict = self.tags[0][1]["class"], self.text.splitlines()[0]
        self.sections = [attributes["id"] for name, attributes in self.tags if name == "section"]
        self.drawn = [
            attributes["aria-label"].removesuffix(": Signal and tube")
            for name, attributes in self.tags
            if name == "svg" and attributes["aria-label"].endswith(": Signal and tube")
        ]

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.words.append(data)


def noise(steps, seed, channels=4):
    return np.random.default_rng(seed).uniform(-1, 1, (steps, channels))


def faulty(channel=0, channels=4):
    states = noise(600, 1, channels)
    states[300:350, channel] += 30
    return states


def judged(calibration, states, name="run", period=0.1, inputs=None):
    inputs = states[:, :0] if inputs is None else inputs
    steps = Steps(period * np.arange(len(states)), states, inputs)
    loaded = Loaded(Path(name), steps, 0.0, name, [], [])
    return replay_loaded(calibration, loaded, Reading(), model=None, per_step=True, traced=True)


def write_table(name, states):
    with Path(name).open("w", newline="") as stream:
        rows = np.c_[0.1 * np.arange(len(states)), states].tolist()
        csv.writer(stream).writerows([["time", *NAMES], *rows])
    return name


def read(name):
    return Page(Path(name).read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def calibration():
    return calibrate([noise(4000, 0)], period=0.1, channels=NAMES, false_alarms_per_hour=0.1)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def page_of(calibration, *runs):
    report = Report(calibration)
    for run in runs:
        report.add(run)
    report.write(Path("page.html"), "robot.json")
    return read("page.html")


def test_a_healthy_page_has_the_verdict_first_and_needs_nothing_else(calibration):
    page = page_of(calibration, judged(calibration, noise(600, 1)))
    assert page.verdict[0] == "verdict good"
    assert page.verdict[1].startswith("No fault in 59")
    assert page.sections == SECTIONS
    assert page.drawn == NAMES
    assert not re.search(r"url\(|@import|http:|https:|<link|nan\b", page.source)


def test_a_fault_is_told_with_its_times_and_its_suspect_is_drawn_first(calibration):
    run = judged(calibration, faulty(2))
    page, fault = page_of(calibration, run), run.outcome["faults"][0]
    assert page.verdict[0] == "verdict bad"
    assert page.verdict[1] == "FAULT in run"
    assert "{start:.2f} s{end:.2f} s".format(**fault) in page.text
    assert f"{fault['onset']:.2f} s$a_$" in page.text
    assert page.drawn[0] == "$a_$"
    assert '<path class="fault"' in page.source


def test_a_change_that_grows_into_a_fault_is_listed_only_if_it_rose_before_the_onset(calibration):
    verdicts = judged(calibration, noise(600, 1)).verdicts
    verdicts.faults = [Fault(first, first + 20, (first - 10) / 10, (), "") for first in (100, 300)]
    lead_in, early_warning, apart = (
        Fault(first, stop, 0.0, (), "") for first, stop in [(95, 100), (200, 300), (500, None)]
    )
    verdicts.changes = [lead_in, early_warning, apart]
    assert own_changes(verdicts) == [early_warning, apart]


def test_a_drift_is_one_entry_and_the_table_keeps_the_change_before_it(imcp, drive_calibration):
    drive_calibration.save("robot.json")
    drift = ["--steps", 1400, "--seed", 2, "--fault", "drift:linear/x=0.03@60"]
    imcp("simulate", "--plant", "diff_drive", *drift, "-o", "drifting")
    outputs = ["--json", "--csv", "steps.csv", "--report", "page.html"]
    (log,) = json.loads(imcp("replay", "robot.json", "drifting", *outputs)[1])["logs"]
    assert log["faults"] and not log["changes"]
    page = read("page.html").source
    assert page.count('class="close-up"') == len(log["faults"])
    assert '<path class="change"' not in page
    with Path("steps.csv").open(newline="") as stream:
        assert {bool(r["reason"]) for r in csv.DictReader(stream) if r["change"] == "1"} == {True}


def test_the_first_screen_answers_an_operator(imcp, drive_calibration):
    drive_calibration.save("robot.json")
    stall = ["--plant", "diff_drive", "--steps", 1400, "--seed", 2, "--fault", "stall:left@60"]
    imcp("simulate", *stall, "-o", "record")
    Path("record/summary.json").write_text('{"node": "/imcp_monitor", "hardware_id": "<i>Rex"}')
    out = imcp("replay", "robot.json", "record", "--json", "--report", "page.html")[1]
    fault, page = json.loads(out)["logs"][0]["faults"][0], read("page.html")
    top = Page(page.source.partition("<nav>")[0])
    assert top.verdict[1] == "FAULT in <i>Rex"
    assert f"Part{fault['channels'][0]}" in top.text
    assert f"How much{fault['reason']}" in top.text
    assert "NextStop the robot." in top.text
    assert "close-up" in top.source
    assert re.search(r'class="y"[^>]*>[-\d.]+ (m|rad)/s<', top.source)


def test_a_log_with_a_date_gives_the_time_by_the_clock(calibration):
    states = faulty()
    steps = Steps(1_700_000_000 + 0.1 * np.arange(600), states, states[:, :0])
    loaded = Loaded(Path("run"), steps, 1.7e9, "", [], [])
    run = replay_loaded(calibration, loaded, Reading(), model=None, per_step=False, traced=True)
    assert re.search(r"When2023-11-14 22:13:5\d UTC, 3\d\.\d+ s", page_of(calibration, run).text)


@pytest.mark.parametrize("expected", [np.nan, 0.5])
def test_a_suspect_may_be_a_command(linear_calibration, linear_run, monkeypatch, expected):
    states, inputs = linear_run(400, seed=1)
    loaded = Loaded(Path("run"), Steps(0.1 * np.arange(400), states, inputs), 0.0, "", [], [])
    verdicts = judged(linear_calibration, states, inputs=inputs).verdicts
    verdicts.faults, verdicts.changes = [Fault(200, None, 19.0, ("u", "a"), "u is high")], []
    compared = np.full((3, 400), expected), np.c_[states, inputs].T
    monkeypatch.setattr("imcp_ros.replay.close_up.compare_run", lambda *_: compared)
    [close_up] = close_ups(linear_calibration, linear_calibration.dynamics, loaded, verdicts)
    assert (close_up.channels, close_up.inputs) == (([2, 0], []) if expected > 0 else ([0], [0]))
    event = {"start": 20.0, "end": 39.9, "onset": 19.0}
    assert close_up_figures(linear_calibration, close_up, event).count("<figure>") == 2


def test_a_close_up_draws_a_pose_by_its_rate_as_the_reason_gives_it(drive_calibration):
    run = simulate("diff_drive", 400, seed=2)
    run.states[200:, 2] += 0.1 * np.arange(200)  # a heading that drifts by 2 rad/s
    replayed = judged(drive_calibration, run.states, period=0.05, inputs=run.inputs)
    close_up = replayed.traces[0].close_ups[0]
    excess = (close_up.measured.low - close_up.expected.low)[close_up.channels.index(2)]
    assert np.nanmedian(excess[close_up.timeline.times > 10.1]) == pytest.approx(2, rel=0.1)


def test_a_close_up_shows_the_expected_the_measured_and_the_command(linear_calibration, linear_run):
    states, inputs = linear_run(400, seed=1)
    states[200:260, 0] += 5
    run = judged(linear_calibration, states, inputs=inputs)
    close_up, monitor = run.traces[0].close_ups[0], Monitor(linear_calibration)
    for step in range(201):
        monitor.update(0.1 * step, states[step], inputs[step])
    at, row = np.nanargmin(abs(close_up.timeline.times - 20)), close_up.channels.index(0)
    drawn = close_up.expected.low[row, at], close_up.measured.low[row, at]
    np.testing.assert_allclose(drawn, np.array(monitor.compared())[:, 0])
    assert close_up.commands.low[0, at] == inputs[200, 0]

    page = page_of(linear_calibration, run)
    labels = [attributes["aria-label"] for name, attributes in page.tags if name == "svg"]
    assert "a: expected and measured" in labels
    assert labels.count("u: command") == len(run.traces[0].close_ups) + 1
    assert page.text.count(run.outcome["faults"][0]["reason"]) == 1


@pytest.mark.parametrize(
    ("states", "period"),
    [
        (noise(600, 1), 0.6),
        (noise(1, 1), 0.1),
        (np.full((50, 4), np.nan), 0.1),
        (np.r_[noise(100, 1), np.full((200, 4), np.inf), np.full((1, 4), -1e308)], 0.1),
    ],
)
@pytest.mark.filterwarnings("error")
def test_what_was_not_judged_is_never_called_healthy(calibration, states, period):
    blind, fine = judged(calibration, states, "blind", period), judged(calibration, noise(900, 1))
    for runs in ([blind], [fine, blind]):
        page = page_of(calibration, *runs)
        assert page.verdict[0] == "verdict blind"
        assert page.verdict[1].startswith("UNKNOWN")
        assert page.sections[-5:] == SECTIONS


def test_names_stay_text_in_the_page_and_the_table(imcp, calibration):
    calibration.save("<b>.json")
    log = write_table("@<u>.csv", faulty())
    assert imcp("replay", "<b>.json", log, "--report", "page.html", "--csv", "steps.csv")[0] == 1
    page = read("page.html")
    assert not {"script", "img", "u"} & {name for name, _ in page.tags}
    assert all(name in page.text for name in [*NAMES, log, "<b>.json"])
    assert sorted(page.drawn) == sorted(NAMES)
    with Path("steps.csv").open(newline="") as stream:
        rows = list(csv.DictReader(stream))
    assert rows[320]["log"] == "'@<u>.csv"
    assert rows[320]["suspects"].startswith("'=1+1")


def test_a_file_name_that_is_not_unicode_is_spelt_out(calibration):
    run = judged(calibration, noise(50, 1), os.fsdecode(b"caf\xe9.csv"))
    assert "caf\\udce9.csv" in page_of(calibration, run).text


def test_thinning_keeps_a_spike_of_one_sample(calibration):
    states = noise(60_000, 1)
    states[41_234, 1], states[7, 1] = 50, -70
    run = judged(calibration, states)
    trace, at = run.traces[0], 41_234 * SLICES // 60_000
    row = trace.channels.index(1)
    assert (trace.signal.high[row, at], trace.signal.low[row, 0]) == (50, -70)
    assert 0 < trace.exits[row, at] < 0.2
    assert np.nanmax(trace.ratio.high) == np.nanmax(run.verdicts.ratio)
    assert len(page_of(calibration, run).source) < 150_000


def test_the_drawn_tube_of_a_pose_is_the_monitor_s():
    healthy, run = simulate("diff_drive", 2000, 0), simulate("diff_drive", 300, 1)
    calibration = calibrate(
        [healthy.states], inputs=[healthy.inputs], period=0.05, poses=[(0, 1, 2)], lags=2
    )
    trace = judged(calibration, run.states, period=0.05, inputs=run.inputs).traces[0]
    monitor, filled = Monitor(calibration), np.flatnonzero(np.isfinite(trace.timeline.times))
    tubes = [monitor.update(*step).tube for step in zip(run.t, run.states, run.inputs, strict=True)]
    for origin in (20, 150, 289):
        low, high = (edge[:, filled[origin + 10]] for edge in (trace.tube.low, trace.tube.high))
        np.testing.assert_allclose((high - low) / 2, tubes[origin].half_widths[-1], rtol=1e-6)
        off = (high + low) / 2 - tubes[origin].centers[-1]
        np.testing.assert_allclose(np.sin(off / 2), 0, atol=1e-9)


def test_many_channels_show_the_suspect_then_those_that_moved():
    healthy, states = noise(1500, 0, 30), faulty(29, 30)
    healthy[:, :5] = states[:, :5] = 1
    calibration = calibrate([healthy], period=0.1, lags=1, horizon=2)
    page = page_of(calibration, judged(calibration, states))
    assert len(page.drawn) == 12
    assert page.drawn[0] == "x29"
    assert "as they never moved (5 channels): x0, x1, x2, x3, x4." in page.text
    assert "for want of room (13 channels)" in page.text


def test_many_logs_make_a_bounded_page_with_the_faulty_one_first(calibration):
    fine = judged(calibration, noise(600, 1))
    runs = [replace(fine, outcome=fine.outcome | {"path": f"log{n}"}) for n in range(199)]
    page = page_of(calibration, *runs, judged(calibration, faulty(), "the_last"))
    assert "Drawn: the 6 of 200 runs" in page.text
    assert page.verdict[1] == "FAULT: Of 200 robots, 1 had a fault, 199 had no fault."
    assert "Left out: 150 more logs" in page.text
    assert re.search(r"<h3>(\w+)<span", page.source)[1] == "the_last"
    assert len(page.source) < 600_000


def test_a_calibration_s_page_says_that_it_is_in_sample(imcp):
    log = write_table("log.csv", noise(1500, 0))
    assert imcp("calibrate", log, log, "-o", "robot.json", "--report", "page.html")[0] == 0
    page = read("page.html")
    assert page.sections == ["calibration", *SECTIONS]
    assert "in-sample" in page.source.partition("</header>")[0]
    assert f"{Calibration.load('robot.json').quantile:.4g} (whitened score)" in page.text
    assert page.verdict[1].startswith("Calibrated. Watched well: ")
    assert page.source.count('class="badge', 0, page.source.index("<nav>")) == len(NAMES)
    assert "given twice" in page.text
    assert "was used for calibration" not in page.text


def test_a_plant_s_page_shows_a_fresh_run(imcp):
    words = ["--plant", "rotational", "--samples", 5000, "--false-alarms-per-hour", 20]
    assert imcp("calibrate", *words, "-o", "robot.json", "--report", "page.html")[0] == 0
    page = read("page.html")
    assert "which the calibration did not use" in page.text
    assert "in-sample" not in page.text
    assert len(page.drawn) == 3


@pytest.mark.parametrize("values", [[0, 0], [5, 5], [-3e-9, 2e-9], [4e6, 4e6 + 0.01], [0, 1e59]])
def test_every_axis_has_labels_that_differ_and_are_true(values):
    y = around(np.array(values, dtype=float))
    assert y.low < values[0] <= values[1] < y.high
    assert 2 <= len(set(y.ticks.values())) == len(y.ticks) <= 6
    assert all(abs(float(text) - at) < 1e-3 * (y.high - y.low) for at, text in y.ticks.items())


def test_a_constant_command_gets_round_ticks():
    assert list(around(np.full(9, 0.5)).ticks.values()) == ["0.4", "0.5", "0.6"]


def test_a_line_is_not_drawn_across_a_gap():
    chart = Chart(axis(0, 10), axis(0, 1), gap=2)
    chart.line("signal", np.array([0.0, 1, 9, 10]), np.ones(4))
    assert re.findall(r"M(\d+) 0l", chart.svg("")) == ["0", "900"]


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
def test_the_page_lays_out_in_a_browser_at_desktop_and_phone_widths(calibration, tmp_path):
    page_of(calibration, judged(calibration, faulty(), "x" * 120), judged(calibration, noise(9, 1)))
    Path("probe.html").write_text(
        """<iframe src="page.html" width="1200"></iframe><iframe src="page.html" width="360">
        </iframe><pre></pre><script>onload = () => {
          document.querySelector("pre").textContent = [frames[0], frames[1]].map(frame => {
            const page = frame.document, root = page.documentElement;
            const lines = [...page.querySelectorAll("#signals path.signal")];
            return [
              page.title, page.scripts.length + page.images.length,
              root.scrollWidth <= root.clientWidth,
              page.querySelector("h1").getBoundingClientRect().top < 50,
              frame.innerWidth < 1000 || page.querySelector(".plot").offsetTop < 700,
              lines.length >= 8 && lines.every(line => line.getBoundingClientRect().width > 20),
            ].join();
          }).join(";");
        }</script>"""
    )
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        *("--host-resolver-rules=MAP * ~NOTFOUND", "--allow-file-access-from-files"),
        *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    command = ["chromium", *flags, "--dump-dom", (tmp_path / "probe.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=180, check=True).stdout
    found = re.search(r"<pre>(.*)</pre>", shown)[1].split(";")
    assert found == ["Replay report: robot.json,0,true,true,true,true"] * 2
