import re
from argparse import ArgumentParser
from pathlib import Path

import pytest

from imcp_ros import ImcpError
from imcp_ros.cli.calibrate import add_arguments
from imcp_ros.cli.config import apply_config

SAMPLE = Path(__file__).parents[2] / "config" / "calibrate.yaml"
CLEAN = "# a comment\nstate:\n  - my speed\n  - z\nalpha: 0.05\nhorizon: 10\ntube: joint\n"
MEANT = {"state": ["my speed", "z"], "alpha": 0.05, "horizon": 10, "tube": "joint"}


@pytest.fixture
def options(tmp_path, monkeypatch):
    """The options that are set once a file with this content has been applied."""
    monkeypatch.chdir(tmp_path)

    def read(content, *words):
        Path("c.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
        parser = ArgumentParser()
        add_arguments(parser)
        args = parser.parse_args(words)
        apply_config(parser, args, Path("c.yaml"))
        return {k: v for k, v in vars(args).items() if v not in (None, []) and k != "parser"}

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(code)
            for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        *(CLEAN.replace("comment", "скорость").encode(code) for code in ("cp1251", "gbk", "cp932")),
        CLEAN.replace("comment", "Â€ é").encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("  - ", "\t- "),
        CLEAN.replace(": ", ":\xa0").replace("  - ", "\xa0\xa0-\xa0"),
        f"```yaml\n{CLEAN}```\n",
        CLEAN.replace("joint", "JOINT").replace("alpha", "Alpha"),
        CLEAN.replace("joint", "\uff4a\uff4f\uff49\uff4e\uff54"),
        CLEAN.replace("0.05", "5e-2").replace("10", "10.0"),
        CLEAN.replace("0.05", "'0.05'").replace("state", "states").replace("tube", "--tube"),
        CLEAN + "confidence: null\ninput: []\n",
        '{"state": ["my speed", "z"], "alpha": 0.05, "horizon": 10, "tube": "joint"}',
    ],
)
def test_a_file_saved_or_typed_another_way_means_the_same(options, content):
    assert options(content) == MEANT


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("alpha=0.05", "has no options"),
        ("seed: 1\nalpah: 0.05", "line 2: there is no option 'alpah'. The nearest names are alpha"),
        ("alpha: 0,05", "line 1, alpha: it takes a number, such as 0.5, not '0,05'"),
        ("alpha: 5%", "not '5%'"),
        ("horizon: 1.000", "whole number"),
        ("alpha:\nseed: 1", "alpha: the value is missing"),
        ("alpha: [0.1, 0.2]", "one value"),
        ("tube: joint.", "one of joint linear lipschitz, not 'joint.'"),
        ("tube_alpha: 0.1\ntube-alpha: 0.2", "line 2: tube-alpha is given twice"),
        ("state: {odom: x}", "nothing nested"),
        ("state: &a [*a]", "nothing nested"),
        ("seed: 1\nstate: */x", "line 2: not valid YAML"),
        ("seed: 1\nstate: température".encode("cp1252"), "line 2, state: 'temp\\ufffdrature' is"),
        (b"\x89MCAP0\r\n\x01\x02", "not YAML text"),
        ("config: other.yaml", "no option 'config'"),
    ],
)
def test_what_is_in_doubt_is_refused_with_its_cause(options, content, cause):
    with pytest.raises(ImcpError, match=re.escape(cause)):
        options(content)


def test_names_that_yaml_would_guess_at_stay_names(options):
    assert options("state: [no, 010, 1e3]\ntime: 'null'") == {
        "state": ["no", "010", "1e3"],
        "time": "null",
    }


@pytest.mark.parametrize("pose", ["x,y,yaw", "[x, y, yaw]", "[[x, y, yaw]]", "['x,y,yaw']"])
def test_a_pose_is_one_pose_however_it_is_listed(options, pose):
    assert options(f"pose: {pose}") == {"pose": ["x,y,yaw"]}


def test_the_command_line_wins(options):
    given = options(CLEAN + "logs: a.csv\nseed: 3", "b.csv", "--state", "x", "--seed", "0")
    assert given == MEANT | {"logs": [Path("b.csv")], "state": ["x"], "seed": 0}


def test_paths_are_expanded_as_by_a_shell(options):
    for name in ("b.csv", "a.csv"):
        Path(name).touch()
    assert options("logs: ['*.csv', absent.csv]\noutput: ~/r.json") == {
        "logs": [Path("a.csv"), Path("b.csv"), Path("absent.csv")],
        "output": Path.home() / "r.json",
    }


def test_the_sample_holds_with_its_commented_options_too(options):
    every = options(re.sub(r"(?m)^# (\w+: )", r"\1", SAMPLE.read_text()))
    assert every["pose"] == ["x,y,yaw"]
    assert every["logs"] == [Path("monday"), Path("tuesday")]
    assert every["end"] == 600


def test_the_sample_gives_the_same_file_as_the_command_line(imcp, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    imcp("simulate", "--plant", "diff_drive", "-o", "d.csv", "--steps", 1200)
    assert imcp("calibrate", "d.csv", "--config", SAMPLE)[0] == 0
    imcp("calibrate", "d.csv", "--state", "/odom", "--input", "/cmd_vel", "-o", "typed.json")
    assert Path("robot.json").read_bytes() == Path("typed.json").read_bytes()
