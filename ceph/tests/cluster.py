"""One monitor and some BlueStore OSDs on sparse files, with no manager and no authentication."""

import json
import shutil
import socket
import subprocess
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import rados

# Time-outs are long, so that a busy machine does not look like a failed OSD. Heartbeats are rare,
# since they would be counted as traffic.
CONFIG = """
[global]
fsid = {fsid}
mon_host = v2:127.0.0.1:3300
public_addr = 127.0.0.1
cluster_addr = 127.0.0.1
ms_bind_msgr1 = false
ms_async_op_threads = 1
auth_cluster_required = none
auth_service_required = none
auth_client_required = none
keyring = {folder}/keyring
run_dir = {folder}
admin_socket = {folder}/$name.asok
crash_dir = {folder}/crash
log_file = {folder}/$name.log
mon_cluster_log_file = {folder}/cluster.log
mon_data = {folder}/mon
mon_data_avail_crit = 0
mon_allow_pool_delete = true
paxos_propose_interval = 0.05
erasure_code_dir = {plugins}
osd_erasure_code_plugins = jerasure isa clay mscr
osd_pool_default_pg_autoscale_mode = off
osd_data = {folder}/osd.$id
osd_objectstore = bluestore
osd_class_load_list = lock
osd_memory_target = 1G
osd_op_queue = wpq
osd_op_num_shards = 1
osd_op_num_threads_per_shard = 2
osd_op_thread_timeout = 900
osd_op_thread_suicide_timeout = 1800
osd_heartbeat_grace = 900
osd_heartbeat_interval = 30
osd_heartbeat_min_size = 0
osd_pool_default_read_lease_ratio = 0.01
osd_recovery_sleep_hdd = 0
osd_max_backfills = 8
osd_max_scrubs = 16
osd_scrub_backoff_ratio = 0
osd_scrub_load_threshold = 1000
bluestore_block_size = 4G
bluestore_debug_inject_read_err = true
"""


@dataclass
class Counters:
    """What the kernel has counted, in bytes."""

    network: int
    disk: int


class Cluster:
    """Its daemons are children of this process, which must have a network namespace to itself."""

    def __init__(self, folder: Path, plugins: Path, osds: int) -> None:
        self.folder = folder
        self.daemons: dict[str, subprocess.Popen[bytes]] = {}
        self.config = folder / "ceph.conf"
        fsid = uuid.uuid4()
        self.config.write_text(CONFIG.format(fsid=fsid, folder=folder, plugins=plugins))
        self.run("ceph-authtool", folder / "keyring", "--create-keyring", "--gen-key", "-n", "mon.")
        self.run("monmaptool", "--create", "--fsid", fsid, "--addv", "a", "[v2:127.0.0.1:3300]", folder / "map")
        self.run("ceph-mon", "-i", "a", "--mkfs", "--monmap", folder / "map")
        self.start("mon", "a")
        self.client = rados.Rados(conffile=str(self.config))
        self.client.connect()
        for flag in "noout", "noscrub", "nodeep-scrub":
            self.mon("osd set", key=flag)
        self.add_empty(list(range(osds)))

    def spawn(self, program: str, *arguments: object) -> subprocess.Popen[bytes]:
        with open(self.folder / "output.log", "ab") as log:
            command = [program, "-c", str(self.config), *map(str, arguments)]
            return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def run(self, program: str, *arguments: object) -> None:
        if self.spawn(program, *arguments).wait():
            raise RuntimeError(f"{program} failed")

    def start(self, kind: str, name: object) -> None:
        self.daemons[f"{kind}.{name}"] = self.spawn(f"ceph-{kind}", "--foreground", "-i", name)

    def wait(self, what: str, done: Callable[[], object]) -> None:
        # Counted in tries, so that time for which the machine was suspended does not count.
        for _ in range(1200):
            for name, daemon in self.daemons.items():
                if daemon.poll() is not None:
                    raise RuntimeError(f"{name} died with status {daemon.returncode}")
            if done():
                return
            time.sleep(0.25)
        raise TimeoutError(f"gave up waiting for {what}")

    def mon(self, prefix: str, **arguments: object) -> Any:
        request = json.dumps({"prefix": prefix, "format": "json", **arguments})
        status, reply, message = self.client.mon_command(request, b"")
        if status:
            raise RuntimeError(f"{prefix}: {message}")
        return json.loads(reply) if reply.strip() else None

    def osd(self, osd: int, prefix: str, **arguments: object) -> Any:
        """Asks through the OSD's Unix socket, which adds nothing to the network's count."""
        request = json.dumps({"prefix": prefix, "format": "json", **arguments})
        try:
            with socket.socket(socket.AF_UNIX) as line, line.makefile("rb") as stream:
                line.connect(str(self.folder / f"osd.{osd}.asok"))
                line.sendall(request.encode() + b"\0")
                reply = stream.read(int.from_bytes(stream.read(4), "big"))
        except ConnectionError as error:
            raise RuntimeError(f"osd.{osd} has gone; see {self.folder}/osd.{osd}.log") from error
        return json.loads(reply) if reply.startswith(b"{") else None

    def running(self) -> list[int]:
        return [int(name[4:]) for name in self.daemons if name.startswith("osd.")]

    def kill(self, osds: list[int]) -> None:
        for osd in osds:
            daemon = self.daemons.pop(f"osd.{osd}")
            daemon.kill()
            daemon.wait()
        self.mon("osd down", ids=[str(osd) for osd in osds])

    def restart(self, osds: list[int]) -> None:
        for osd in osds:
            self.start("osd", osd)
        self.wait("OSDs to start", lambda: all(o["up"] for o in self.mon("osd dump")["osds"]))

    def add_empty(self, osds: list[int]) -> None:
        for osd in osds:
            identity = str(uuid.uuid4())
            self.mon("osd new", uuid=identity, id=osd)
            (self.folder / f"osd.{osd}").mkdir()
            self.run("ceph-osd", "-i", osd, "--mkfs", "--osd-uuid", identity)
        self.restart(osds)

    def replace(self, osds: list[int]) -> None:
        """Gives killed OSDs empty disks. They keep their places, so no other shard moves."""
        for osd in osds:
            self.mon("osd destroy-actual", id=osd, yes_i_really_mean_it=True)
            shutil.rmtree(self.folder / f"osd.{osd}")
        self.add_empty(osds)

    def allow_recovery(self, allow: bool) -> None:
        for flag in "norecover", "nobackfill":
            self.mon("osd unset" if allow else "osd set", key=flag)

    def counters(self) -> Counters:
        def field(path: str, label: str) -> int:
            return int(Path(path).read_text().split(label)[1].split()[0])

        pids = [self.daemons[f"osd.{osd}"].pid for osd in self.running()]
        disk = sum(field(f"/proc/{pid}/io", "read_bytes:") for pid in pids)
        return Counters(network=field("/proc/net/dev", "lo:"), disk=disk)
