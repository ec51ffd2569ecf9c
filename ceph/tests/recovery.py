#!/usr/bin/env python3
"""Loses OSDs in a real cluster, and exits 0 only if no byte is wrong and the costs hold.

Run it as root. The cluster gets a network of its own, and ends with this script.
"""

import argparse
import math
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

sys.dont_write_bytecode = True

from cluster import Cluster
from pool import Pool

BLOCK = 4096
OBJECTS = 16
GROUPS = 8
SHARD_LEN = 2**20


@dataclass
class Cost:
    """In sizes of a lost shard."""

    disk: float
    network: float


@dataclass
class Shape:
    k: int
    m: int

    def __str__(self) -> str:
        return f"{self.k}+{self.m}"

    def radix(self, code: str) -> int:
        return 2 if code == "paired" else min(self.m, 4)

    def wide_rows(self, code: str) -> str:
        """The setting that gives each row one block of BlueStore."""
        radix = self.radix(code)
        return f"stripe_unit={radix ** math.ceil((self.k + self.m) / radix) * BLOCK}"


def filled_pool(cluster: Cluster, shape: Shape, name: str, *settings: str) -> Pool:
    """Its objects are whole stripes, so that padding is not counted."""
    pool = Pool(cluster, name, [f"k={shape.k}", f"m={shape.m}", *settings], GROUPS)
    stripes = math.ceil(SHARD_LEN * shape.k / pool.stripe_len)
    for number in range(OBJECTS):
        pool.put(f"object{number}", stripes * pool.stripe_len)
    return pool


def lose(pool: Pool, osds: list[int]) -> None:
    """Reads everything without these OSDs, then gives them empty disks. Recovery is held back."""
    pool.cluster.allow_recovery(False)
    pool.cluster.kill(osds)
    pool.wait_active()
    pool.check_bytes()
    pool.cluster.replace(osds)
    pool.wait_active()


def recover(pool: Pool) -> Cost:
    cluster = pool.cluster
    for osd in cluster.running():
        cluster.osd(osd, "cache drop")
    before = cluster.counters()
    cluster.allow_recovery(True)
    pool.wait_clean()
    after = cluster.counters()
    shard = sum(map(len, pool.objects.values())) / pool.k
    return Cost((after.disk - before.disk) / shard, (after.network - before.network) / shard)


def measure(pool: Pool, osds: list[int]) -> Cost:
    lose(pool, osds)
    cost = recover(pool)
    print(f"{pool.name}, {len(osds)} lost: {cost.disk:.2f} from disk, {cost.network:.2f} moved", flush=True)
    pool.deep_scrub()
    return cost


def require(condition: bool, otherwise: str) -> None:
    if not condition:
        raise RuntimeError(otherwise)


def test_losses(pool: Pool, shape: Shape) -> None:
    radix = shape.radix("coupled")
    helpers = shape.k + radix - 1
    one, two = measure(pool, [1]), measure(pool, [2, 3])
    # The primary reads one helper's rows itself, and pushes the shard that it rebuilds.
    require(one.disk <= helpers / radix + 0.15, "one loss read too much")
    require(one.network <= (helpers - 1) / radix + 1.2, "one loss moved too much")
    require(one.disk >= helpers / radix - 0.01, "the kernel did not count the reads")
    # With two parity shards, all that are left must be read whole.
    slack = 0.2 if shape.m == 2 else -0.2
    require(two.network <= shape.k + 1 + slack, "two losses moved too much")


def test_overwrites(pool: Pool, shape: Shape) -> None:
    """A scrub cannot see wrong parity here, so the objects are read with no shard to spare."""
    pool.put("tiny", 1)
    pool.put("ragged", 3_333_333)
    pool.set("allow_ec_overwrites", "true")
    pool.overwrite()
    pool.cluster.kill([0])
    pool.wait_active()
    pool.overwrite()
    pool.check_bytes()
    pool.cluster.restart([0])
    pool.wait_active()
    pool.wait_clean()
    last = list(range(shape.k, shape.k + shape.m))
    pool.cluster.kill(last)
    pool.wait_active()
    pool.check_bytes()
    pool.cluster.restart(last)
    pool.wait_active()
    pool.wait_clean()
    pool.deep_scrub()


def test_read_error(pool: Pool) -> None:
    """One helper cannot read an object while another shard of it is recovered."""
    cluster, name = pool.cluster, "object0"
    osds = cluster.mon("osd map", pool=pool.name, object=name)["up"]
    lose(pool, [osds[3]])
    cluster.osd(osds[2], "injectdataerr", pool=pool.name, objname=name, shardid=2)
    cost = recover(pool)
    log = (cluster.folder / f"osd.{osds[2]}.log").read_text(errors="replace")
    require("Error -5 reading object" in log, "the read error did not happen")
    print(f"{pool.name}, 1 lost and a read error: {cost.disk:.2f} from disk, {cost.network:.2f} moved", flush=True)
    cluster.osd(osds[2], "config set", var="bluestore_debug_inject_read_err", val=["false"])
    pool.deep_scrub()
    pool.check_bytes()


def run(cluster: Cluster, shape: Shape, rivals: list[str]) -> None:
    unit = shape.wide_rows("coupled")
    pool = filled_pool(cluster, shape, "coupled", "plugin=mscr", unit)
    test_losses(pool, shape)
    test_overwrites(pool, shape)
    pool.remove()

    pool = filled_pool(cluster, shape, "default-unit", "plugin=mscr")
    measure(pool, [1])
    pool.remove()

    if shape.m > 2:
        settings = ["plugin=mscr", "code=paired", "spare=1", shape.wide_rows("paired")]
        pool = filled_pool(cluster, shape, "paired-spare", *settings)
        test_read_error(pool)
        pool.remove()

    for rival in rivals:
        pool = filled_pool(cluster, shape, rival, f"plugin={rival}", unit)
        measure(pool, [1])
        measure(pool, [2, 3])
        pool.remove()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plugins", type=Path, help="the folder that `make check` filled")
    parser.add_argument("k", type=int)
    parser.add_argument("m", type=int)
    parser.add_argument("rivals", nargs="*", help="other plugins to measure, such as isa and clay")
    options = parser.parse_args()
    # As the first process of its namespace, it cannot end without the kernel ending the daemons.
    if os.getpid() != 1 or socket.if_nameindex() != [(1, "lo")]:
        namespaces = ["--net", "--pid", "--mount-proc", "--kill-child"]
        os.execvp("unshare", ["unshare", *namespaces, sys.executable, *sys.argv])
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)

    shape, folder = Shape(options.k, options.m), Path(tempfile.mkdtemp(prefix="mscr-ceph."))
    print(f"{shape}, in {folder}, which is kept after a failure", flush=True)
    run(Cluster(folder, options.plugins.resolve(), shape.k + shape.m), shape, options.rivals)
    shutil.rmtree(folder, ignore_errors=True)
    print(f"{shape} passed")


if __name__ == "__main__":
    main()
