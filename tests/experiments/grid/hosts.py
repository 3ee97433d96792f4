"""Several hosts on this machine, each a network namespace with its own name and mounts. They reach only each other."""

import json
import shlex
import subprocess
import sys
import uuid

from tests.experiments.lab import Lab, eventually

ADDRESSES = {"head": "10.77.0.1", "w1": "10.77.0.11", "w2": "10.77.0.12", "w3": "10.77.0.13", "laptop": "10.77.0.100"}
SCHEDULER = f"tcp://{ADDRESSES['head']}:8786"
QUIET = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
SILENCE_SECONDS = 11  # the least that Dask allows, in place of its 30


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True)


class Grid(Lab):
    """A lab whose processes run on those hosts. One that is not `sharing` sees an empty disk, not the store's."""

    def __init__(self, folder):
        super().__init__(folder)
        self.disk = folder / "disk"
        self.disk.mkdir()
        self.out = self.disk / "out"
        self.address = SCHEDULER
        self._prefix = f"bnsweep-{uuid.uuid4().hex[:8]}"
        switch = self.namespace("switch")
        ip("netns", "add", switch)
        ip("-n", switch, "link", "add", "name", "bridge0", "up", "type", "bridge")
        for host, address in ADDRESSES.items():
            own = self.namespace(host)
            ip("netns", "add", own)
            ip("-n", switch, "link", "add", f"to-{host}", "type", "veth", "peer", "name", "eth0", "netns", own)
            ip("-n", switch, "link", "set", f"to-{host}", "master", "bridge0", "up")
            ip("-n", own, "address", "add", f"{address}/24", "dev", "eth0")
            ip("-n", own, "link", "set", "eth0", "up")
            ip("-n", own, "link", "set", "lo", "up")

    def run(self, host, *command, sharing=True, mounts=(), cwd=None, env=None, again=False):
        """Start a command on a host, after the shell commands in `mounts`. With `again`, it restarts when it ends."""
        steps = [f"hostname {host}", *([] if sharing else [f"mount -t tmpfs none {self.disk}"]), *mounts]
        text = shlex.join(map(str, command))
        script = " && ".join([*steps, f"while :; do {text}; done" if again else f"exec {text}"])
        env = {
            "DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": f"{SILENCE_SECONDS}s",
            "XDG_DATA_HOME": str(self.folder / f"home-{host}"),
            **(env or {}),
        }
        inside = ["netns", "exec", self.namespace(host), "unshare", "--mount", "--uts", "sh", "-c", script]
        return self.python(*inside, python="ip", cwd=cwd, env=env)

    def bnsweep(self, *arguments, host="laptop", **where):
        return self.run(host, sys.executable, "-m", "pipeline", *arguments, **where)

    def submit(self, *arguments, **where):
        return self.bnsweep("submit", self.config, "--out", self.out, "--json", *arguments, **where)

    def status(self, *arguments, **where):
        return json.loads(self.bnsweep("status", self.out, "--json", *arguments, **where).ends(0).output)

    def scheduler(self, *arguments, **where):
        command = ["-m", "dask", "scheduler", "--host", ADDRESSES["head"], *QUIET, *arguments]
        process = self.run("head", sys.executable, *command, **where)
        eventually(lambda: "Scheduler at" in process.log)
        return process

    def worker(self, host, *arguments, **where):
        command = ["-m", "dask", "worker", self.address, "--nthreads", 1, "--no-nanny", *QUIET, *arguments]
        return self.run(host, sys.executable, *command, **where)

    def workers(self, *hosts, **where):
        started = [self.worker(host, **where) for host in hosts]
        eventually(lambda: all("Registered to" in process.log for process in started))
        return started

    def cut(self, host, *peers):
        """Drop all that comes to a host from these peers, or from any."""
        source = ", ".join(ADDRESSES[peer] for peer in peers or ADDRESSES if peer != host)
        rule = f"type filter hook input priority 0; ip saddr {{ {source} }} counter drop;"
        self._nft(host, f"table ip cut {{ chain input {{ {rule} }}; }}")

    def firewall(self, host, port):
        """Let other hosts connect only to this port."""
        rule = f"type filter hook input priority 0; iifname eth0 tcp flags == syn tcp dport != {port} drop;"
        self._nft(host, f"table ip firewall {{ chain input {{ {rule} }}; }}")

    def dropped(self, host):
        """How many packets a host has not got."""
        listed = json.loads(self._nft(host, "list table ip cut", "--json"))["nftables"]
        return listed[-1]["rule"]["expr"][1]["counter"]["packets"]

    def heal(self, host):
        self._nft(host, "delete table ip cut")

    def close(self):
        super().close()
        for host in ("switch", *ADDRESSES):
            own = self.namespace(host)
            left = subprocess.run(["ip", "netns", "pids", own], capture_output=True, text=True).stdout.split()
            if left:  # A detached sweep has a session of its own.
                subprocess.run(["kill", "-KILL", *left], capture_output=True)
            ip("netns", "delete", own)

    def namespace(self, host):
        return f"{self._prefix}-{host}"

    def _nft(self, host, text, *flags):
        command = ["ip", "netns", "exec", self.namespace(host), "nft", *flags, text]
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout
