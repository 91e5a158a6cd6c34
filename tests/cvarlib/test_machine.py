"""A container's limits count, in either version of control groups."""

import os
from types import SimpleNamespace

import psutil
import pytest

from cvarlib.core import machine

GB = 10**9
VERSION_1 = "4:memory:/docker/a\n3:cpu,cpuacct:/docker/a\n1:name=systemd:/\n"


@pytest.mark.parametrize(
    ("memberships", "files", "cores", "memory"),
    [
        (None, {}, 16, 64 * GB),
        ("0::/\n", {"cpu.max": "max 100000", "memory.max": "max"}, 16, 64 * GB),
        ("0::/\n", {"cpu.max": "150000 100000", "memory.max": GB}, 2, GB),
        ("0::/\n", {"cpu.max": "6400000 100000", "memory.max": 99 * GB}, 16, 64 * GB),
        ("0::/a/b\n", {"a/b/memory.max": 3 * GB, "a/memory.max": 2 * GB}, 16, 2 * GB),
        ("0::/a/b\n", {"a/b/cpu.max": "1000 100000", "c/memory.max": GB}, 1, 64 * GB),
        (VERSION_1, {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100}, 16, 64 * GB),
        (VERSION_1, {"cpu/cpu.cfs_quota_us": 300, "cpu/cpu.cfs_period_us": 100}, 3, 64 * GB),
        (VERSION_1, {"memory/docker/a/memory.limit_in_bytes": GB}, 16, GB),
    ],
)
def test_the_tightest_limit_counts(memberships, files, cores, memory, tmp_path, monkeypatch):
    for name, text in {**files, **({"self": memberships} if memberships else {})}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(str(text))
    monkeypatch.setattr(machine, "CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "MEMBERSHIPS", tmp_path / "self")
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(16), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=64 * GB))
    assert (machine.cores(), machine.memory()) == (cores, memory)
