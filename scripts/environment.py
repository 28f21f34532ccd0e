"""Set up a virtual environment that holds this checkout and, where it can be had, ROS 2.

It runs on a bare Python, and does nothing when the environment is already up to date.
"""

from __future__ import annotations

import argparse
import hashlib
import json
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
NO_ROS = """\
ROS 2 is missing: {reason}.
The offline tool is installed as {imcp}.
The nodes, the demo and the node tests need rclpy: source a ROS 2 installation, or use
x86-64 Linux with Python 3.10 to 3.13, for which there are wheels. Then run this again."""


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def succeeds(*command: str | Path) -> bool:
    return subprocess.run(command, cwd=ROOT, stdout=sys.stderr, check=False).returncode == 0


def sourced_python() -> tuple[str, str]:
    """The Python that the sourced ROS is built for, and the version of its numpy."""
    probe = "import rclpy.node, numpy; print(numpy.__version__)"
    for python in (sys.executable, "/usr/bin/python3"):
        if Path(python).exists():
            found = subprocess.run([python, "-c", probe], capture_output=True, check=False)
            if found.returncode == 0:
                return python, found.stdout.decode().split()[-1]
    raise SystemExit(
        f"ROS 2 {os.environ['ROS_DISTRO']} is sourced, but {sys.executable} cannot import its "
        "rclpy. Name the right Python, as in `make test PYTHON=/path/to/python3`, or use a shell "
        "in which no ROS is sourced."
    )


def why_no_wheels() -> str | None:
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        return f"none is sourced, and {platform.system()} on {platform.machine()} has no wheels"
    if sys.version_info[:2] > (3, 13):
        return f"none is sourced, and Python {platform.python_version()} has no wheels"
    return None


class Environment:
    """A virtual environment that remembers what it was made from, and what it holds."""

    def __init__(self, folder: Path, python: str, recipe: list[str], sourced: bool) -> None:
        self._python = folder / "bin" / "python"
        self._record = folder / "imcp.json"
        self._recipe = [python, str(ROOT), *recipe]
        # uv is much faster, but it does not see the system's packages, which a sourced ROS uses.
        self._uv = None if sourced else shutil.which("uv")
        record = json.loads(self._record.read_text()) if self._record.exists() else {}
        self._done: list[list[str]] = []
        if record.get("recipe") == self._recipe and self._python.exists():
            self._done = record["done"]
            return
        if folder.exists() and not record and any(folder.iterdir()):
            raise SystemExit(f"{folder} was not made by this script. Remove it, or set VENV.")
        say(f"Creating {folder}")
        options = ["--system-site-packages"] if sourced else []
        created = succeeds(python, "-m", "venv", "--clear", *options, folder)
        if folder.is_dir():
            self._record.write_text(json.dumps({"recipe": None}))
        if not created:
            raise SystemExit(
                f"{python} cannot create {folder}. On Debian and Ubuntu, install python3-venv."
            )

    def install(self, *arguments: str) -> bool:
        """Install, unless that has been done. False when it fails."""
        if list(arguments) in self._done:
            return True
        say(f"Installing {arguments[-1]}")
        pip: list[str | Path] = [self._python, "-m", "pip", "install"]
        if self._uv:
            pip = [self._uv, "pip", "install", "--python", self._python]
        if not succeeds(*pip, "--quiet", *arguments):
            return False
        self._done.append(list(arguments))
        self._record.write_text(json.dumps({"recipe": self._recipe, "done": self._done}))
        return True


def digest(*paths: Path) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--extras", default="", help="extras of setup.py, separated by commas")
    parser.add_argument("--wheels", default="jazzy", choices=["jazzy", "kilted"])
    parser.add_argument("--pins", default="pins", choices=["pins", "humble"])
    args = parser.parse_args()
    if sys.version_info < (3, 10):  # noqa: UP036
        raise SystemExit(
            f"Python {platform.python_version()} is too old: 3.10 or later is needed. "
            "Name another, as in `make test PYTHON=python3.12`."
        )
    # The ROS wheels set this in their own environment, and it would misguide another's Python.
    os.environ.pop("_ROS_WHEELS_BOOTSTRAP_COMPLETE", None)
    folder = args.folder.resolve()
    pins, wheels = (f"requirements/{name}.txt" for name in (args.pins, args.wheels))
    package = ["--editable", f".[{args.extras}]" if args.extras else "."]
    recipe = [digest(ROOT / "setup.py", ROOT / pins, ROOT / wheels)]

    distro = os.environ.get("ROS_DISTRO")
    if distro:
        # ROS is compiled against the system's numpy, so that version stands in for the pins.
        python, numpy = sourced_python()
        say(f"Using the sourced ROS 2 {distro}")
        environment = Environment(folder, python, [*recipe, distro], sourced=True)
        installed = environment.install(f"numpy=={numpy}", *package)
    else:
        environment = Environment(folder, sys.executable, recipe, sourced=False)
        installed = environment.install("--constraint", pins, *package)
    if not installed:
        raise SystemExit("The installation failed. The installer's message is above.")
    if distro:
        return
    reason = why_no_wheels()
    if not reason and not environment.install("--constraint", pins, "--requirement", wheels):
        reason = "none is sourced, and its wheels did not install"
    if reason:
        say(NO_ROS.format(reason=reason, imcp=folder / "bin" / "imcp"))


if __name__ == "__main__":
    main()
