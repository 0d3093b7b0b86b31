"""A real FTP server, pyftpdlib, on loopback.

As a program (ftp_server.py DIRECTORY LOG [COMMAND-TO-REFUSE]...) it prints its port, and logs a
JSON line for each command. It ends when its input does. Anonymous users see DIRECTORY/pub, and
alice:secret sees DIRECTORY/alice.
"""

import json
import logging
import os
import subprocess
import sys
import threading
import unittest


class FtpServer:
    def __init__(self, home, *refused):
        self.root = home / "ftp"
        for user in "pub", "alice":
            (self.root / user).mkdir(parents=True, exist_ok=True)
        # Debian's package is for Debian's Python, which need not be the one that runs the tests.
        python = "/usr/bin/python3" if os.path.exists("/usr/bin/python3") else sys.executable
        self.log = home / "ftp.log"
        self.process = subprocess.Popen([python, "-B", __file__, self.root, self.log, *refused],
                                        stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        port = self.process.stdout.readline()
        if not port:
            self.close()
            raise unittest.SkipTest("python3-pyftpdlib is not installed")
        self.port = int(port)

    def url(self, path, login=""):
        return f"ftp://{login}127.0.0.1:{self.port}{path}"

    def put(self, path, content, modified=1e9):
        file = self.root / path
        file.parent.mkdir(exist_ok=True)
        file.write_bytes(content.bytes())
        os.utime(file, (modified, modified))
        return content

    def heard(self, command):
        """The argument of each such command so far."""
        lines = map(json.loads, self.log.read_text().split("\n")[:-1])
        return [argument for name, argument in lines if name == command]

    def close(self):
        if self.process.returncode is None:
            self.process.communicate()


def serve(root, log, *refused):
    from pyftpdlib import authorizers, handlers, servers

    class Handler(handlers.FTPHandler):
        authorizer = authorizers.DummyAuthorizer()
        auth_failed_timeout = 0

        def pre_process_command(self, line, command, argument):
            print(json.dumps([command, argument]), file=commands, flush=True)
            if command in refused:
                self.respond("502 Not implemented.")
            else:
                super().pre_process_command(line, command, argument)

        def ftp_RETR(self, file):
            if os.path.exists(file + ".cut"):  # once, the connection breaks halfway
                os.unlink(file + ".cut")
                with open(file, "rb") as whole:
                    self.push_dtp_data(whole.read(os.path.getsize(file) // 2), cmd="RETR")
            else:
                super().ftp_RETR(file)

    logging.basicConfig(level=logging.ERROR)
    Handler.authorizer.add_anonymous(f"{root}/pub")
    Handler.authorizer.add_user("alice", "secret", f"{root}/alice")
    with open(log, "w") as commands:
        server = servers.FTPServer(("127.0.0.1", 0), Handler)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        print(server.address[1], flush=True)
        sys.stdin.read()
        os._exit(0)


if __name__ == "__main__":
    serve(*sys.argv[1:])
