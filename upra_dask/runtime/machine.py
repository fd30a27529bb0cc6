"""What this machine allows a process."""

import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

_CGROUP = Path("/sys/fs/cgroup")
_LIMITS = (
    *("memory.max", "memory.high", "memory.low"),
    *("memory/memory.limit_in_bytes", "memory/memory.soft_limit_in_bytes"),  # Version 1.
)


@cache
def machine_memory() -> int:
    """In bytes, within any limit of a container or batch job.

    `distributed.system` gives the same, but importing it takes longer than a small analysis.
    """
    limits = [psutil.virtual_memory().total]
    for name in _LIMITS:
        with suppress(OSError, ValueError):  # "max" is no limit.
            limits.append(int((_CGROUP / name).read_text()))
    if sys.platform != "win32":
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_RSS)[1])
    return min(limit for limit in limits if limit > 0)
