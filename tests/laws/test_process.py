"""The caller's process is left as it was."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.thorough)])
def test_no_order_of_calls_leaves_a_trace(tmp_path, seed):
    script = Path(__file__).with_name("callers_process.py")
    line = [sys.executable, script, str(seed)]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, encoding="utf-8", timeout=300)
    assert done.returncode == 0, done.stderr
