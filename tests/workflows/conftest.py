import os
import socket
import subprocess
import sys

import pytest


@pytest.fixture
def torchrun():
    """Runs a command line as two processes that meet on the loopback interface."""

    def run(line):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        launcher = (
            f"-m torch.distributed.run --nproc-per-node 2 --master-addr 127.0.0.1 --master-port {port} -m ecgtorch"
        )
        environment = os.environ | ({"GLOO_SOCKET_IFNAME": "lo"} if sys.platform == "linux" else {})
        done = subprocess.run(
            [sys.executable, *launcher.split(), *line.split()],
            env=environment,
            capture_output=True,
            text=True,
            timeout=400,
        )
        assert done.returncode == 0, done.stderr[-3000:]

    return run
