"""What tests of several areas need."""

import os
import subprocess
import sys

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the test processes share the cores


@pytest.fixture(scope="session")
def command():
    """Runs `fmcw-lio` in a process of its own with no display, and checks its exit status."""
    environment = {name: value for name, value in os.environ.items() if "DISPLAY" not in name}

    def run(*arguments, status=0, under=()):
        line = [*under, sys.executable, "-m", "fmcw_lio", *map(str, arguments)]
        done = subprocess.run(line, capture_output=True, text=True, env=environment, timeout=600)
        assert done.returncode == status, done.stdout + done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run
