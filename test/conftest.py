import os
from pathlib import Path

import pytest
from hypothesis import settings

from imcp_ros.cli.main import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings."""
    folder = os.environ.get("IMCP_DATA", "")
    if not folder or not Path(folder).is_dir():
        pytest.skip("IMCP_DATA does not name the folder of public recordings")
    return Path(folder).resolve()


@pytest.fixture
def imcp(capsys):
    """Run the command in this process, and return its status, output and error output."""

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
