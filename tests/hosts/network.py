"""Containers without Docker: each host has its own network, processes, name and file tree.

No namespace has a name or a route out, and each ends with the process that holds it.
"""

import contextlib
import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import psutil

import distopt
from tests.runtime.problems import ask_each

SUBNET = "10.77.0"
PACKAGE = Path(distopt.__file__).parent
# What stands in for the image: the system, Python and the package, and no model or data.
IMAGE = ["/usr", "/bin", "/sbin", "/lib", "/lib64", "/sys", "/etc/ld.so.cache"]
IMAGE += [sys.base_prefix, sys.prefix, str(PACKAGE)]


class Namespace:
    def __init__(self):
        # It ends when its input does, so even a killed test run leaves nothing.
        self._holder = subprocess.Popen(
            ["unshare", "--net", "sh", "-c", "echo; exec cat"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self._holder.stdout.readline()
        self.pid = self._holder.pid
        self.enter = ["nsenter", f"--net=/proc/{self.pid}/ns/net"]
        self.run("ip link set lo up")

    def run(self, command, given=None):
        done = subprocess.run(
            self.enter + shlex.split(command), input=given, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{command}: {done.stderr}"
        return done.stdout

    def close(self):
        self._holder.communicate()


class Host(Namespace):
    def __init__(self, switch, number, name, folder):
        super().__init__()
        self.name, self.ip, self._folder = name, f"{SUBNET}.{number}", folder
        self.process = None
        switch.run(f"ip link add port{number} type veth peer name eth0 netns {self.pid}")
        switch.run(f"ip link set port{number} master switch up")
        self.run(f"ip address add {self.ip}/24 dev eth0")
        self.run("ip link set eth0 addrgenmode none")
        self.run("ip link set eth0 up")

    def start(self, service):
        """Runs a service as `docker-compose config` describes it."""
        user, group = service["user"].split(":")
        box = ["bwrap", "--die-with-parent", "--unshare-pid", "--unshare-uts", "--unshare-ipc"]
        box += ["--hostname", self.name, "--proc", "/proc", "--dev", "/dev"]
        box += ["--perms", "1777", "--tmpfs", "/tmp", "--perms", "1777", "--tmpfs", "/dev/shm"]
        mounts = [(path, path, True) for path in IMAGE if os.path.exists(path)]
        mounts += [(self._folder / name, f"/etc/{name}", True) for name in ("hosts", "host.conf")]
        mounts += [
            (v["source"], v["target"], v.get("read_only")) for v in service.get("volumes", [])
        ]
        for source, target, is_read_only in mounts:
            for parent in reversed(Path(target).parents[:-1]):
                box += ["--dir", str(parent)]  # made readable to all
            box += ["--ro-bind" if is_read_only else "--bind", str(source), target]
        box += ["--chdir", service.get("working_dir", "/")]
        box += ["setpriv", f"--reuid={user}", f"--regid={group}", "--clear-groups"]
        box += ["--no-new-privs", "--bounding-set=-all"]
        # The same BLAS kernels as here, so that answers can be compared to the last bit.
        image = {name: value for name, value in os.environ.items() if name.startswith("OPENBLAS")}
        image["PATH"] = f"{Path(sys.executable).parent}:/usr/sbin:/usr/bin"
        image["PYTHONPATH"] = str(PACKAGE.parent)
        self.log = self._folder / f"{self.name}.log"
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                self.enter + box + shlex.split(service["command"]),
                env=image | service["environment"],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        return self

    def processes(self):
        with contextlib.suppress(psutil.NoSuchProcess):
            if self.process and self.process.poll() is None:
                return psutil.Process(self.process.pid).children(recursive=True)
        return []

    def actors(self):
        titled = ask_each(self.processes(), lambda p: (p, "".join(p.cmdline())))
        return [process for process, title in titled if title.startswith("ray::Actor")]

    def kill(self):
        if self.process is None:
            return
        inside = self.processes()
        for process in inside[:1]:  # its init, which takes the rest with it
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        self.process.kill()
        self.process.wait()
        psutil.wait_procs(inside[1:], timeout=30)

    def block(self, *rules):
        """Applies nftables rules to what arrives here, until `mend`."""
        chain = "\n".join(["type filter hook input priority 0", *rules])
        self.run("nft -f -", f"table inet faults {{\nchain input {{\n{chain}\n}}\n}}\n")

    def blocked_packets(self):
        rules = [
            item["rule"]
            for item in json.loads(self.run("nft -j list ruleset"))["nftables"]
            if "rule" in item
        ]
        return sum(e["counter"]["packets"] for r in rules for e in r["expr"] if "counter" in e)

    def mend(self):
        self.run("nft flush ruleset")

    def attempts_to_leave(self):
        """Connections and packets that were aimed outside the subnet, and found no route."""
        names, counts = Path(f"/proc/{self.pid}/net/snmp").read_text().splitlines()[:2]
        return int(dict(zip(names.split(), counts.split(), strict=True))["OutNoRoutes"])

    def packets_sent(self):
        return json.loads(self.run("ip -j -s link show eth0"))[0]["stats64"]["tx"]["packets"]

    def close(self):
        self.kill()
        super().close()


class Network:
    """Hosts on one bridge. As in Docker, a service's name resolves to all of its hosts."""

    def __init__(self, folder):
        self._folder, self._switch = folder, Namespace()
        self._switch.run("ip link add switch type bridge")
        self._switch.run("ip link set switch up")
        self.hosts = []
        (folder / "host.conf").write_text("multi on\n")
        (folder / "hosts").write_text("127.0.0.1 localhost\n")

    def add(self, service, excuse_lookup=True):
        number = len(self.hosts) + 2
        host = Host(self._switch, number, f"{service}-{number}", self._folder)
        self.hosts.append(host)
        if excuse_lookup:
            # `ray start` learns its own address by asking the kernel for a route to this one, and
            # sends nothing. A look-up refused this way is not among the `attempts_to_leave`.
            host.run("ip route add prohibit 8.8.8.8")
        with (self._folder / "hosts").open("a") as names:
            names.write(f"{host.ip} {host.name}\n{host.ip} {service}\n")
        return host

    def close(self):
        for namespace in [*self.hosts, self._switch]:
            namespace.close()
