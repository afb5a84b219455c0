"""Counts the cores that the kernel may use."""

import math
import os
from functools import cache
from pathlib import Path

# Overrides `usable_cores`. The kernel reads it in every call, so it reaches a traced graph too.
VARIABLE = "SIONNA_OVEP_NUM_THREADS"


def usable_cores(framework_limit: int | None = None) -> int:
    """Return the tightest of the limits in force."""
    affinity = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(filter(None, (affinity or 1, _container_quota(), framework_limit)))


@cache
def _container_quota() -> int | None:
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return math.ceil(int(quota) / int(period))
    except (OSError, ValueError):  # no control group, or the quota "max"
        return None
