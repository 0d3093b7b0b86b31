"""A real Redis Cluster on loopback: three primaries, each with a replica."""

import shutil
import socket
import subprocess
import unittest
from contextlib import ExitStack, suppress

from paths import BUILD
from waiting import await_true

SLOTS, PRIMARIES = 16384, 3

# Debian's redis-tools has the server under this second name, and starts no service.
SERVER = shutil.which("redis-server") or shutil.which("redis-check-rdb")

needs_redis = unittest.skipUnless(
    SERVER and (BUILD / "redis_script.c").exists(),
    "needs redis-server, and a build with hiredis")


def free_ports(count):
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
                for _ in range(count)]


class Redis:
    def __init__(self, folder, port, bus_port):
        self.port, self.bus_port = port, bus_port
        settings = {"bind": "127.0.0.1", "port": port, "cluster-port": bus_port, "save": "",
                    "dir": folder, "dbfilename": f"{port}.rdb", "cluster-enabled": "yes",
                    "cluster-config-file": f"{port}.conf", "cluster-node-timeout": 500,
                    "cluster-replica-validity-factor": 0, "repl-diskless-sync-delay": 0,
                    "repl-ping-replica-period": 1}
        words = [word for key, value in settings.items() for word in (f"--{key}", str(value))]
        self.process = subprocess.Popen(["redis-server", *words], executable=SERVER,
                                        stdout=subprocess.DEVNULL)

    def ask(self, command):
        """The reply to an inline command as text, or nothing while the server is not there."""
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port), 5) as link:
            link.sendall(f"{command}\r\nQUIT\r\n".encode())
            return link.makefile(errors="replace").read().removesuffix("+OK\n")
        return ""

    def await_reply(self, command, part):
        await_true(lambda: part in self.ask(command), f"{part} from Redis for {command}")

    def kill(self):
        self.process.kill()
        self.process.wait()


class RedisCluster:
    def __init__(self, folder, add_cleanup):
        ports = free_ports(4 * PRIMARIES)
        self.servers = [Redis(folder, *pair) for pair in zip(ports[::2], ports[1::2])]
        self.primaries, replicas = self.servers[:PRIMARIES], self.servers[PRIMARIES:]
        self.url = f"redis://127.0.0.1:{self.primaries[0].port}"
        for server in self.servers:
            add_cleanup(server.kill)
        for number, server in enumerate(self.servers):
            server.await_reply(f"CLUSTER SET-CONFIG-EPOCH {number + 1}", "+OK")
            if number < PRIMARIES:
                first, end = (SLOTS * n // PRIMARIES for n in (number, number + 1))
                server.await_reply(f"CLUSTER ADDSLOTSRANGE {first} {end - 1}", "+OK")
            for other in self.servers[:number]:
                server.ask(f"CLUSTER MEET 127.0.0.1 {other.port} {other.bus_port}")
        for primary, replica in zip(self.primaries, replicas):
            name = primary.ask("CLUSTER MYID").split()[1]
            replica.await_reply(f"CLUSTER REPLICATE {name}", "+OK")
        for replica in replicas:
            replica.await_reply("INFO replication", "master_link_status:up")
        for server in self.servers:
            server.await_reply("CLUSTER INFO", "cluster_state:ok")
            await_true(lambda: server.ask("CLUSTER NODES").count("slave") == PRIMARIES,
                       "every server to know the replicas")
