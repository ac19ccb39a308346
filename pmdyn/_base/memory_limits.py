"""How much memory this process may still take."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# For versions 2 and 1 of Linux's control groups: the file of the limit, and the entries of
# memory.stat that count against it and cannot be evicted.
_FILES = {
    "": ("memory.max", ("anon", "shmem")),
    "memory": ("memory.limit_in_bytes", ("total_rss", "total_shmem")),
}


def available_memory() -> float:
    """Bytes that this process may still allocate, within its container's or job's limit."""
    machine, process = psutil.virtual_memory(), psutil.Process()
    own = process.memory_info()
    free = min([machine.available, *_left_in_groups(own.rss)])
    if hasattr(psutil, "RLIMIT_AS"):
        limit = process.rlimit(psutil.RLIMIT_AS)[0]
        if limit != psutil.RLIM_INFINITY:
            free = min(free, limit - own.vms)
    return float(max(free, 0))


def _left_in_groups(own: int) -> Iterator[int]:
    """What is left under the limit of this process's control group, and of each of its ancestors.

    A batch system puts the limit on the job, and the process in a group some levels below.
    """
    places = dict.fromkeys(_FILES, "/")
    with suppress(OSError, ValueError), open(_MEMBERSHIP) as file:
        for _, controllers, place in (line.strip().split(":", 2) for line in file):
            places |= dict.fromkeys(controllers.split(","), place)
    for controller, (name, counted) in _FILES.items():
        group = PurePosixPath(places[controller].lstrip("/"))
        for folder in (_GROUPS / controller / one for one in (group, *group.parents)):
            with suppress(OSError, ValueError), open(folder / name) as file:
                if (limit := int(file.read())) < 2**62:  # or else it stands for no limit
                    yield limit - max(own, _used(folder, counted))


def _used(folder: Path, counted: tuple[str, ...]) -> int:
    """The memory that all processes of a group hold, or 0 if it is not told."""
    with suppress(OSError, ValueError), open(folder / "memory.stat") as file:
        return sum(int(size) for name, size in map(str.split, file) if name in counted)
    return 0
