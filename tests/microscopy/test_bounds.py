"""The kernels, built to check every index, on frames of awkward sizes."""

import os
import subprocess
import sys
from pathlib import Path


def test_no_kernel_leaves_its_arrays():
    tests = Path(__file__).parents[1]
    settings = {"ADCG_CHECK_BOUNDS": "1", "PYTHONPATH": str(tests)}
    command = [sys.executable, str(tests / "awkward_frames.py")]
    done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
