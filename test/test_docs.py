"""The manual's examples run, and its links and option lists are true."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from imcp_ros.cli.main import VERBS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@each([page for page in PAGES if blocks(page, "python")])
def test_a_pages_python_runs_from_top_to_bottom(page, tmp_path):
    code = "\n".join(blocks(page, "python"))
    for module in {"onnx", "onnxruntime", "rclpy"} & set(re.findall(r"\w+", code)):
        pytest.importorskip(module)
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr


def test_the_tutorials_commands_find_the_stall_and_nothing_else(imcp, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = "".join(blocks(ROOT / "docs/tutorial.md", "sh")).splitlines()
    results = [imcp(*shlex.split(line)[1:]) for line in lines if line.startswith("imcp ")]
    assert [status for status, _, _ in results] == [0, 0, 0, 0, 0, 0, 1]
    assert 60 < float(re.search(r"fault from (\S+)", results[-1][1])[1]) < 62
    assert (tmp_path / "report.html").exists()


@each(PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        other = page.parent / target if target else page
        assert other.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", other.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("verb", VERBS)
def test_every_option_is_in_the_manual(imcp, verb):
    manual = "".join(page.read_text() for page in PAGES)
    options = set(re.findall(r"^  (?:-\w[^,]*, )?(--[\w-]+)", imcp(verb, "--help")[1], re.M))
    assert {option for option in options - {"--help"} if option not in manual} == set()
