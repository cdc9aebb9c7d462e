import os

import pytest

from smlm_adcg.pipeline.workers import cpus


@pytest.mark.parametrize(
    ("environment", "expected"),
    [
        ({}, None),
        ({"SLURM_CPUS_PER_TASK": "4", "SLURM_CPUS_ON_NODE": "32"}, 4),
        ({"SLURM_CPUS_ON_NODE": "32"}, 32),
        ({"NCPUS": "6"}, 6),
        ({"LSB_DJOB_NUMPROC": "3"}, 3),
        ({"SLURM_CPUS_PER_TASK": "0", "NSLOTS": "many"}, None),
    ],
)
def test_the_schedulers_allocation_is_read(environment, expected):
    assert cpus.allocated_cpus(environment) == expected


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "max 100000\n"}, None),
        ("0::/", {"cpu.max": "250000 100000\n"}, 3),
        ("0::/a/b", {"a/b/cpu.max": "800000 100000", "a/cpu.max": "200000 100000"}, 2),
        ("0::/known/on/the/host", {"cpu.max": "50000 100000"}, 1),
        ("3:cpu,cpuacct:/job", {"cpu/job/cpu.cfs_quota_us": "400000\n", "cpu/job/cpu.cfs_period_us": "100000\n"}, 4),
        ("3:cpu:/\n2:cpuset:/", {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, None),
        ("", {}, None),
    ],
)
def test_the_tightest_cgroup_quota_counts(tmp_path, membership, files, expected):
    for name, text in {**files, "membership": membership}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cpus.quota_cpus(tmp_path, tmp_path / "membership") == expected


@pytest.mark.parametrize(("affinity", "allocation", "quota"), [(3, 8, 8), (64, 3, None), (64, 8, 3)])
def test_the_default_is_the_least_of_all_limits(monkeypatch, affinity, allocation, quota):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(affinity)), raising=False)
    monkeypatch.setattr(cpus, "quota_cpus", lambda *paths: quota)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", str(allocation))
    assert cpus.default_workers() == 3
