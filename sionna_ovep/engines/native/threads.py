"""Counts the cores that the kernel may use."""

import math
import os
from functools import cache
from pathlib import Path

VARIABLE = "SIONNA_OVEP_NUM_THREADS"


def thread_count(framework_limit: int | None = None) -> int:
    """Return the environment variable's value, or else the tightest of the limits in force."""
    if text := os.environ.get(VARIABLE):
        if not text.isdecimal() or not 1 <= int(text) <= 1024:
            raise ValueError(f"{VARIABLE} must be an integer from 1 to 1024, got {text!r}")
        return int(text)
    affinity = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(filter(None, (affinity or 1, _container_quota(), framework_limit)))


@cache
def _container_quota() -> int | None:
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return math.ceil(int(quota) / int(period))
    except (OSError, ValueError):  # no control group, or the quota "max"
        return None
