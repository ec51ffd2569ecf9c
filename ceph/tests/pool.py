"""An erasure-coded pool, and a copy in memory of what it must hold."""

import random
from collections.abc import Callable
from typing import Any

from cluster import Cluster


class Pool:
    def __init__(self, cluster: Cluster, name: str, settings: list[str], groups: int) -> None:
        self.cluster, self.name = cluster, name
        self.objects: dict[str, bytearray] = {}
        self.random = random.Random(1)
        cluster.mon("osd erasure-code-profile set", name=name, profile=[*settings, "crush-failure-domain=osd"])
        cluster.mon("osd pool create", pool=name, pg_num=groups, pool_type="erasure", erasure_code_profile=name)
        self.k = int(cluster.mon("osd erasure-code-profile get", name=name)["k"])
        pools = cluster.mon("osd dump")["pools"]
        self.stripe_len = next(int(pool["stripe_width"]) for pool in pools if pool["pool_name"] == name)
        self.set("min_size", str(self.k))
        self.groups = [f"{cluster.client.pool_lookup(name)}.{group:x}" for group in range(groups)]
        self.io = cluster.client.open_ioctx(name)
        self.wait_clean()

    def set(self, option: str, value: str) -> None:
        self.cluster.mon("osd pool set", pool=self.name, var=option, val=value)
        self.cluster.client.wait_for_latest_osdmap()

    def remove(self) -> None:
        self.io.close()
        self.cluster.mon("osd pool rm", pool=self.name, pool2=self.name, yes_i_really_really_mean_it=True)

    def put(self, name: str, size: int) -> None:
        self.objects[name] = bytearray(self.random.randbytes(size))
        self.io.write_full(name, bytes(self.objects[name]))

    def overwrite(self) -> None:
        """Changes some bytes of every object, within a row, across rows, or across chunks."""
        for name, content in self.objects.items():
            size = min(len(content), self.random.choice([1, 5000, 1_500_000]))
            offset = self.random.randint(0, len(content) - size)
            content[offset : offset + size] = change = self.random.randbytes(size)
            self.io.write(name, change, offset)

    def check_bytes(self) -> None:
        for name, content in self.objects.items():
            if self.io.read(name, len(content) + 1) != content:
                raise RuntimeError(f"{name} of {self.name} has wrong bytes")

    def osds(self, group: str) -> list[int]:
        """The group's OSDs, in the order of their shards."""
        return list(self.cluster.mon("pg map", pgid=group)["up"])

    def ask(self, group: str, command: str) -> Any:
        """The answer of the group's primary, or None while it has none."""
        for osd in self.cluster.running():
            if reply := self.cluster.osd(osd, "pg", pgid=group, cmd=command):
                return reply
        return None

    def wait(self, what: str, test: Callable[[Any], bool]) -> None:
        for group in self.groups:
            self.cluster.wait(f"{group} to be {what}", lambda: (q := self.ask(group, "query")) and test(q))

    def wait_active(self) -> None:
        epoch = self.cluster.mon("osd dump")["epoch"]
        self.wait("active", lambda q: q["epoch"] >= epoch and q["state"].startswith("active"))
        self.cluster.client.wait_for_latest_osdmap()

    def wait_clean(self) -> None:
        self.wait("clean", lambda q: q["state"] == "active+clean")

    def deep_scrub(self) -> None:
        """Until overwrites are allowed, this compares each shard with its checksum as written."""

        def stats(query: Any) -> Any:
            return query["info"]["stats"]

        for flag in "noscrub", "nodeep-scrub":
            self.cluster.mon("osd unset", key=flag)
        self.wait_active()
        start = max(stats(self.ask(group, "query"))["last_fresh"] for group in self.groups)
        for group in self.groups:
            self.ask(group, "deep_scrub")
            self.ask(group, "scrub")
        self.wait("scrubbed", lambda q: stats(q)["last_deep_scrub_stamp"] > start and "scrub" not in q["state"])
        for group in self.groups:
            if errors := stats(self.ask(group, "query"))["stat_sum"]["num_scrub_errors"]:
                raise RuntimeError(f"a deep scrub of {group} found {errors} errors")
        for flag in "noscrub", "nodeep-scrub":
            self.cluster.mon("osd set", key=flag)
