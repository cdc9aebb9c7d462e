import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

COLUMNS = ["frame", "x [nm]", "y [nm]", "intensity [photon]"]


def test_efficiency_on_a_case_worked_by_hand():
    """Of four truths one is dim, two are found 30 nm off by one linked row, and one is missed. One row is false."""
    score = runpy.run_path(Path(__file__).parents[2] / "benchmarks/experiments.py")["score"]
    truth = [(1, 1000, 970, 900), (2, 1000, 1030, 900), (1, 3000, 3000, 900), (1, 2000, 2000, 10), (1, 100, 100, 900)]
    found = pd.DataFrame([(1, 1000, 1000, 0), (1, 2000, 2000, 0), (3, 1000, 1000, 0), (3, 50, 900, 0)], columns=COLUMNS)
    scores = score(found.assign(detections=[2, 1, 1, 1]), pd.DataFrame(truth, columns=COLUMNS), (4000, 4000))
    assert scores["efficiency"] == pytest.approx(100 - np.hypot(50, 30))
    assert (scores["recall %"], scores["false %"]) == pytest.approx((200 / 3, 25))
