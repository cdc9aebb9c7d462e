"""How many cores this process may really use, which on a cluster is far fewer than the host has."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from pathlib import Path

from ...cgroups import MEMBERSHIP, MOUNT, cgroup_folders, text_of

# For each of SLURM, PBS Pro, Torque, LSF and Grid Engine, the variable that holds a job's cores on this node.
_ALLOCATIONS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "PBS_NUM_PPN", "LSB_DJOB_NUMPROC", "NSLOTS")


def default_workers() -> int:
    """The least of CPU affinity, the container's quota and the scheduler's allocation."""
    affinity = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    limits = (affinity, allocated_cpus(os.environ), quota_cpus(MOUNT, MEMBERSHIP))
    return min(limit for limit in limits if limit is not None)


def allocated_cpus(environment: Mapping[str, str]) -> int | None:
    for name in _ALLOCATIONS:
        value = environment.get(name, "").strip()
        if value.isdecimal() and int(value) > 0:
            return int(value)
    return None


def quota_cpus(mount: Path, membership: Path) -> int | None:
    """The tightest CPU quota of this process's control group and its ancestors, rounded up."""
    quotas = [quota for folder in cgroup_folders("cpu", mount, membership) if (quota := _quota(folder)) is not None]
    return math.ceil(min(quotas)) if quotas else None


def _quota(folder: Path) -> float | None:
    words = text_of(folder / "cpu.max") or " ".join(text_of(folder / f"cpu.cfs_{n}_us") for n in ("quota", "period"))
    try:
        quota_us, period_us = map(int, words.split())
    except ValueError:  # "max", or no such files
        return None
    return quota_us / period_us if quota_us > 0 and period_us > 0 else None
