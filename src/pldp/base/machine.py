"""How much of the machine this process may use."""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")
_MOUNT = re.compile(r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)$", re.MULTILINE)
"""A cgroup's line of mountinfo: the group at the top of the mount, the folder, the version and the controllers."""


def cores() -> int:
    """How many cores this process may use: those it may run on, or a container's CPU quota, rounded up."""
    affinity = getattr(os, "sched_getaffinity", None)
    allowed = len(affinity(0)) if affinity else os.cpu_count() or 1
    return math.ceil(min([allowed, *map(_quota, _control_groups())]))


def _control_groups() -> Iterator[Path]:
    """The folders of this process's cgroups and of those above them, since the quota of each applies."""
    groups = {}
    for controllers, group in re.findall(r"^\d+:([^:]*):(.*)$", _text(_PROCESS / "cgroup"), re.MULTILINE):
        if not controllers or "cpu" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for top, folder, version, controllers in _MOUNT.findall(_text(_PROCESS / "mountinfo")):
        if version in groups and (version == "cgroup2" or "cpu" in controllers.split(",")):
            group, top = groups[version], _unescaped(top)
            # A container may be told a group that lies outside its mount. The top of the mount is then its own.
            inside = group.relative_to(top) if group.is_relative_to(top) and ".." not in group.parts else Path()
            yield from (Path(_unescaped(folder), level) for level in (inside, *inside.parents))


def _quota(group: Path) -> float:
    """In cores. Version 2 writes "max" for no limit, and version 1 writes -1."""
    text = _text(group / "cpu.max") or f"{_text(group / 'cpu.cfs_quota_us')} {_text(group / 'cpu.cfs_period_us')}"
    try:
        quota, period = map(int, text.split())
    except ValueError:
        return math.inf
    return quota / period if quota > 0 and period > 0 else math.inf


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), field)


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
