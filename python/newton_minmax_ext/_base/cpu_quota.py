"""The CPU time that Linux's control groups allow this process, as in a container."""

import contextlib
import math
import os


def cpu_quota(root: str = "/") -> int | None:
    """The tightest quota of this process's groups and their parents, in cores rounded up."""
    quotas = []
    for line in _words(root, "proc/self/cgroup"):
        controllers, _, group = line.partition(":")[2].partition(":")
        if controllers and "cpu" not in controllers.split(","):
            continue
        # Version 1 names its controllers, and keeps the two numbers in a file each.
        names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        parts = group.split("/")
        for depth in range(len(parts)):
            folder = os.path.join(root, "sys/fs/cgroup", controllers, *parts[: depth + 1])
            with contextlib.suppress(ValueError, ZeroDivisionError):  # no file, or "max"
                allowed, period = (int(word) for name in names for word in _words(folder, name))
                quotas.append(math.ceil(allowed / period))
    return min((quota for quota in quotas if quota > 0), default=None)


def _words(folder: str, name: str) -> list[str]:
    try:
        with open(os.path.join(folder, name), errors="replace") as file:
            return file.read().split()
    except OSError:
        return []
