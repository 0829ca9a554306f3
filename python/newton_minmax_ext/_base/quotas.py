"""The CPU time and memory that this process is allowed, as in a container."""

import contextlib
import itertools
import math
import os
import resource
from collections.abc import Iterator


def cpu_quota(root: str = "/") -> int | None:
    """The tightest quota of this process's groups and their parents, in cores rounded up."""
    quotas = []
    for words in _settings(root, "cpu", ("cpu.cfs_quota_us", "cpu.cfs_period_us")):
        with contextlib.suppress(ValueError, ZeroDivisionError):  # no file, or "max"
            allowed, period = map(int, words)
            quotas.append(math.ceil(allowed / period))
    return min((quota for quota in quotas if quota > 0), default=None)


def memory_quota(root: str = "/") -> float:
    """The least of the machine's memory and the limits on this process, in bytes."""
    settings = _settings(root, "memory", ("memory.limit_in_bytes",))
    limits = [int(word) for words in settings for word in words if word.isdecimal()]
    limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    with contextlib.suppress(ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min((limit for limit in limits if limit > 0), default=math.inf)


def _settings(root: str, controller: str, version_1_names: tuple[str, ...]) -> Iterator[list[str]]:
    """A controller's limit in each of Linux's control groups that holds this process."""
    for line in _words(root, "proc/self/cgroup"):
        controllers, _, group = line.partition(":")[2].partition(":")
        if controllers and controller not in controllers.split(","):
            continue
        # Version 1 names its controllers, and keeps each number in a file of its own.
        names = version_1_names if controllers else (f"{controller}.max",)
        # It may be mounted under their names in reverse order, or under this one's alone.
        mounts = controllers, ",".join(controllers.split(",")[::-1]), controllers and controller
        for mount, depth in itertools.product(mounts, range(len(parts := group.split("/")))):
            folder = os.path.join(root, "sys/fs/cgroup", mount, *parts[: depth + 1])
            yield [word for name in names for word in _words(folder, name)]


def _words(folder: str, name: str) -> list[str]:
    try:
        with open(os.path.join(folder, name), errors="replace") as file:
            return file.read().split()
    except OSError:
        return []
