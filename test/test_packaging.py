"""The package as pip installs it, outside the checkout and with no ROS."""

import json
import os
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path
from xml.etree import ElementTree

import pytest
from packaging.requirements import Requirement

import imcp_ros

ROOT = Path(__file__).parent.parent
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-index", "--no-deps", "--no-build-isolation"]
BARE = {"PATH": os.environ["PATH"], "PYTHONDONTWRITEBYTECODE": "1"}


def run(*command, status=0, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == status, done.stdout + done.stderr
    return done


@pytest.fixture
def repository(tmp_path):
    """The working tree as a git repository of its own."""
    folder = tmp_path / "repository"
    clutter = (".*", "__pycache__", "*.egg-info", "build", "dist", "install", "log", "out")
    shutil.copytree(ROOT, folder, ignore=shutil.ignore_patterns(*clutter))
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for words in (["init"], ["add", "."], [*identity, "commit", "--no-gpg-sign", "-m", "All"]):
        run("git", *words, cwd=folder, env=BARE)
    return folder


def link_requirements(distribution, site):
    """Lend `site` what the distribution declares, and nothing else, without a download."""
    for requirement in map(Requirement, distribution.requires or []):
        if requirement.marker and not requirement.marker.evaluate({"extra": ""}):
            continue
        needed = metadata.distribution(requirement.name)
        assert requirement.specifier.contains(needed.version, prereleases=True)
        if not needed.files:
            pytest.skip(f"{requirement.name} is a system package, which lists no files to lend")
        for top in {file.parts[0] for file in needed.files} - {"..", "__pycache__"}:
            if not (site / top).exists():
                (site / top).symlink_to(needed.locate_file(top))
        link_requirements(needed, site)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_calibrates_and_replays_without_ros(repository, tmp_path, source):
    if not Requirement("setuptools>=70.1").specifier.contains(metadata.version("setuptools")):
        pytest.skip("building a wheel offline needs setuptools 70.1, which `make test` installs")
    venv = tmp_path / "venv"
    run(sys.executable, "-m", "venv", "--without-pip", venv)
    origin = repository if source == "wheel" else f"git+{repository.as_uri()}"
    run(*PIP, "wheel", *OFFLINE, "--no-cache-dir", "--wheel-dir", tmp_path, origin)
    (wheel,) = tmp_path.glob("imcp_ros-*.whl")
    run(*PIP, "--python", venv / "bin/python", "install", *OFFLINE, "--no-compile", wheel, env=BARE)
    shutil.rmtree(repository)
    (site,) = venv.glob("lib/*/site-packages")
    link_requirements(metadata.Distribution.at(next(site.glob("imcp_ros-*.dist-info"))), site)

    def installed(program, *words, status=0):
        return run(venv / "bin" / program, *words, status=status, cwd=tmp_path, env=BARE)

    installed("imcp", "simulate", "--plant", "diff_drive", "--steps", 3000, "-o", "drive")
    signals = ["--state", "/odom", "--input", "/cmd_vel"]
    installed("imcp", "calibrate", "drive", *signals, "--end", 120, "-o", "robot.json")
    outputs = ["--json", "--report", "report.html"]
    result = json.loads(
        installed("imcp", "replay", "robot.json", "drive", "--start", 120, *outputs).stdout
    )
    assert result["steps"] > 500 and result["coverage"] > 0.95

    for words in (["imcp_monitor"], ["imcp_simulator"], ["imcp", "demo"]):
        assert "ROS 2 is missing" in installed(*words, status=2).stderr
    assert (venv / "share/imcp_ros/launch/monitor.launch.py").is_file()


def test_the_manifest_has_the_packages_version():
    assert ElementTree.parse(ROOT / "package.xml").findtext("version") == imcp_ros.__version__


def test_the_setup_never_clears_a_folder_that_it_did_not_make(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    done = run(sys.executable, ROOT / "scripts/environment.py", tmp_path, status=1, env=BARE)
    assert "not made by this script" in done.stderr
    assert (tmp_path / "notes.txt").exists()
