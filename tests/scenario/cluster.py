"""The base classes of scenarios with several lfcd nodes."""

import os
import signal
from contextlib import contextmanager

from content import KiB
from scene import Scene
from waiting import await_true, in_parallel

# Long enough that a busy machine never looks like a failed node.
PATIENT = {"directory_timeout": "20s", "peer_timeout": "20s", "peer_silence": "60s"}


def ask(node, path, **request):
    answer, = node.admin_lines(path, **request)
    return answer


def peer_address(node):
    return "%s:%d" % node.peer_address


def states(node):
    """How a node sees each member of the cluster, by name."""
    return {peer["name"]: peer["state"] for peer in ask(node, "/peers")["peers"]}


@contextmanager
def frozen(node):
    node.process.send_signal(signal.SIGSTOP)
    os.waitid(os.P_PID, node.process.pid, os.WSTOPPED)
    try:
        yield
    finally:
        node.process.send_signal(signal.SIGCONT)


class ClusterScene(Scene):
    def setUp(self):
        super().setUp()
        self.secret = self.home / "secret"
        self.secret.write_text("a secret of this test\n")
        self.nodes = []

    def add_node(self, wrapper=(), **options):
        """Starts a node. The first hosts the directory, unless `options` say where one is."""
        name = f"node{len(self.nodes)}"
        if not self.nodes and "directory" not in options:
            options = {"directory_store": self.home / f"{name}.db", **options}
        if "directory_store" not in options:
            options = {"directory": f"http://{peer_address(self.nodes[0])}", **options}
        usual = {**PATIENT, "node": name, "peer_listen": "127.0.0.1:0", "workers": 1,
                 "peer_secret_file": self.secret}
        node = self.new_lfcd(name, wrapper=wrapper, **{**usual, **self.options, **options}).start()
        node.peer_address = node.await_message(r"listening on (\S+):(\d+) for peers").groups()
        node.peer_address = node.peer_address[0], int(node.peer_address[1])
        node.options["peer_listen"] = peer_address(node)  # for a restart
        self.nodes.append(node)
        return node

    def start_cluster(self, count, **options):
        for _ in range(count):
            self.add_node(**options)
        self.await_cluster()
        return self.nodes

    def await_cluster(self, nodes=None):
        """Waits until the nodes know one another, and the directory what they hold."""
        nodes = nodes or self.nodes
        names = {node.options["node"] for node in nodes}

        def has_joined(node):
            report = ask(node, "/peers")
            return (report["directory"]["usable"] and not report["directory"]["backlog"] and
                    {peer["name"] for peer in report["peers"] if peer["state"] != "down"} >= names)

        for node in nodes:
            await_true(lambda: has_joined(node), f"{node.options['node']} to join")

    def await_recovery(self, nodes=None):
        """The same for nodes that have just joined again, and may not have begun to announce."""
        self.await_cluster(nodes)
        counts = {node: node.status()["directory_messages"] for node in nodes or self.nodes}
        for node, count in counts.items():
            node.await_counter("directory_messages", count + 1)
        self.await_cluster(nodes)

    def total(self, counter):
        return sum(node.status()[counter] for node in self.nodes)

    def expect_peer_hit(self, file, via):
        before = via.status()["bytes_from_peers"]
        response = self.expect_hit(file, via=via)
        self.assertEqual(via.status()["bytes_from_peers"] - before, file.size)
        return response


class PurgeScene(ClusterScene):
    options = {"min_size": 0}

    def replaced_file(self, *holders, path="/old/disk.iso"):
        """A file whose old version the holders have, and take to be fresh."""
        file = self.origin.offer(path, 64 * KiB)
        for node in holders:
            self.download(file, via=node)
        self.await_cluster()
        file.replace()
        return file

    def purge(self, node, **what):
        (kind, text), = what.items()
        return ask(node, f"/purge?{kind}={text}", method="POST")

    def race_purges_with_clients(self):
        a, b, c = self.nodes
        file = self.replaced_file(a, b, c)
        is_over = []

        def poll(node):
            while not is_over:
                self.get(file, via=node)

        def purge():
            try:
                for what in [{"url": file.url}, {"prefix": self.origin.url("/old/")}] * 4:
                    self.assertEqual(self.purge(b, **what)["nodes_purged"], 2)
                    for node in self.nodes:
                        self.download(file, via=node)
                    file.replace()
            finally:
                is_over.append(True)

        in_parallel(lambda node: poll(node) if node else purge(), [None, a, b, b, c])
