"""How much of the machine this process may use."""

import functools
import math
import os
import re
from pathlib import Path, PurePosixPath

_MACHINE = Path("/proc")
_PROCESS = _MACHINE / "self"
_NO_LIMIT = 2**60
_MOUNT = re.compile(r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)$")
"""A cgroup's line of mountinfo: the group at the top of the mount, the folder, the version and the controllers."""


def cores() -> int:
    """How many cores this process may use: those it may run on, or a container's CPU quota, rounded up."""
    affinity = getattr(os, "sched_getaffinity", None)
    allowed = len(affinity(0)) if affinity else os.cpu_count() or 1
    return math.ceil(min([allowed, *map(_quota, _control_groups("cpu"))]))


class Memory:
    """A gauge of the memory that is really there."""

    sharers = 1
    """How many of pldp's processes draw on it at once. A sweep sets this in its workers."""

    def __init__(self) -> None:
        limits = {group: _memory_limit(group) for group in _control_groups("memory")}
        self._limits = {group: limit for group, limit in limits.items() if limit < math.inf}

    def free(self) -> float:
        """The bytes that can still be taken before the system kills a process, in its container or on the machine."""
        in_groups = (limit - _memory_used(group) for group, limit in self._limits.items())
        return max(min([_free_on_the_machine(), *in_groups]), 0.0)


def _control_groups(controller: str) -> tuple[Path, ...]:
    """The folders of this process's cgroups and of those above them, since the limit of each applies."""
    return _folders(controller, _text(_PROCESS, "cgroup"), _text(_PROCESS, "mountinfo"))


@functools.lru_cache(maxsize=4)
def _folders(controller: str, memberships: str, mountinfo: str) -> tuple[Path, ...]:
    """Remembered, since working them out would take a tenth of a small solve."""
    folders: list[Path] = []
    groups = {}
    for controllers, group in re.findall(r"^\d+:([^:]*):(.*)$", memberships, re.MULTILINE):
        if not controllers or controller in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    mounts = (_MOUNT.match(line) for line in mountinfo.splitlines() if " - cgroup" in line)
    for top, folder, version, controllers in (mount.groups() for mount in mounts if mount):
        if version in groups and (version == "cgroup2" or controller in controllers.split(",")):
            group = groups[version]
            top = _unescaped(top)
            # A container may be told a group that lies outside its mount. The top of the mount is then its own.
            inside = group.relative_to(top) if group.is_relative_to(top) and ".." not in group.parts else Path()
            folders += [Path(_unescaped(folder), level) for level in (inside, *inside.parents)]
    return tuple(folders)


def _memory_limit(group: Path) -> float:
    """In bytes. For no limit, version 2 writes "max" and version 1 a huge number."""
    text = (_text(group, "memory.max") or _text(group, "memory.limit_in_bytes")).strip()
    return int(text) if text.isdecimal() and int(text) < _NO_LIMIT else math.inf


def _memory_used(group: Path) -> int:
    """Without the cache of files, which the system gives up before it kills anything."""
    text = (_text(group, "memory.current") or _text(group, "memory.usage_in_bytes")).strip()
    counts = dict(re.findall(r"^(\w+) (\d+)$", _text(group, "memory.stat"), re.MULTILINE))
    cached = sum(int(counts.get(f"total_{kind}", counts.get(kind, 0))) for kind in ("active_file", "inactive_file"))
    return max(int(text) - cached, 0) if text.isdecimal() else 0


def _free_on_the_machine() -> float:
    """Infinite outside Linux. Other systems swap, or refuse memory, and a solve survives both."""
    sizes = dict(re.findall(r"^(MemAvailable|SwapFree): *(\d+) kB$", _text(_MACHINE, "meminfo"), re.MULTILINE))
    return 1024 * sum(map(int, sizes.values())) if "MemAvailable" in sizes else math.inf


def _quota(group: Path) -> float:
    """In cores. Version 2 writes "max" for no limit, and version 1 writes -1."""
    text = _text(group, "cpu.max") or f"{_text(group, 'cpu.cfs_quota_us')} {_text(group, 'cpu.cfs_period_us')}"
    try:
        quota, period = map(int, text.split())
    except ValueError:
        return math.inf
    return quota / period if quota > 0 and period > 0 else math.inf


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), field)


def _text(folder: Path, name: str) -> str:
    try:
        with open(os.path.join(folder, name), "rb", buffering=0) as file:
            return os.fsdecode(file.readall())
    except OSError:
        return ""
