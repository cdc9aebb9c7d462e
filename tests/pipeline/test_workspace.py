import os
import sys

import pytest

from smlm_adcg.pipeline.storage import workspace


@pytest.mark.skipif(sys.platform == "win32", reason="an open file cannot be removed there")
@pytest.mark.parametrize("numbered", [True, False])
def test_a_lock_that_was_replaced_meanwhile_is_taken_anew(tmp_path, monkeypatch, numbered):
    path, locked = tmp_path / "t.csv.partial" / "lock", []
    real_fstat, real_stat = os.fstat, os.stat

    def replace_the_first(descriptor):
        if not locked:
            path.unlink()
            path.touch()
        locked.append(descriptor)

    def unnumbered(stat):
        return lambda *args, **options: os.stat_result(((found := stat(*args, **options))[0], 0, *found[2:]))

    monkeypatch.setattr(workspace, "_lock", replace_the_first)
    if not numbered:
        monkeypatch.setattr(os, "fstat", unnumbered(real_fstat))
        monkeypatch.setattr(os, "stat", unnumbered(real_stat))
    with workspace.Workspace(tmp_path / "t.csv"):
        assert len(locked) == 2 and os.path.samestat(real_fstat(locked[-1]), real_stat(path))
    assert not path.parent.exists()
