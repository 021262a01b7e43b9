"""A cluster started by `fusee up`, and the processes that the tests run against it."""

import contextlib
import os
import signal
import socket
import subprocess
import tempfile
import time
import unittest
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, ClassVar

import redis

HERE = Path(__file__).resolve().parent
FUSEE = HERE.parents[1] / "build/bin/fusee"
HOST = "127.0.0.1"
GATEWAYS = 3
PATIENCE_SECONDS = 60


def wait_until(holds: Callable[[], object], what: str) -> None:
    end = time.monotonic() + PATIENCE_SECONDS
    while not holds():
        if time.monotonic() > end:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(0.02)


def free_ports(count: int) -> int:
    """The first of a run of them, below the range that outgoing connections use."""
    for first in range(20000 + os.getpid() % 1000 * 10, 32000, count):
        with contextlib.ExitStack() as stack, contextlib.suppress(OSError):
            for port in range(first, first + count):
                stack.enter_context(socket.socket()).bind((HOST, port))
            return first
    raise OSError("no ports are free")


class Child:
    """A process with all that it starts. Its output is shown if the block fails."""

    def __init__(self, command: list[str], environment: dict[str, str]) -> None:
        self.name = Path(command[0]).name
        self.log = tempfile.NamedTemporaryFile()
        self.process = subprocess.Popen(
            command, cwd=HERE, env=os.environ | environment, stdin=subprocess.DEVNULL,
            stdout=self.log, stderr=self.log, start_new_session=True)

    def output(self) -> str:
        return Path(self.log.name).read_text(errors="replace")

    def wait_for_output(self, text: str) -> None:
        wait_until(lambda: text in self.output() or self.process.poll() is not None,
                   f"{self.name} to print {text!r}")
        if text not in self.output():
            raise ChildProcessError(f"{self.name} ended early")

    def __enter__(self) -> "Child":
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if failure is not None:
            print(f"--- the output of {self.name}\n{self.output()[-8000:]}", flush=True)
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        self.log.close()


class Cluster:
    def __init__(self, directory: Path, first_port: int) -> None:
        self.directory = directory
        self.ports = [first_port + gateway for gateway in range(GATEWAYS)]

    def url(self, gateway: int) -> str:
        return f"redis://{HOST}:{self.ports[gateway]}/0"

    def connect(self, gateway: int, decode: bool = True) -> Any:
        return redis.Redis(HOST, self.ports[gateway], socket_timeout=PATIENCE_SECONDS,
                           decode_responses=decode)

    def pid(self, name: str) -> int:
        return int((self.directory / f"{name}.pid").read_text())


@contextlib.contextmanager
def started_cluster() -> Iterator[Cluster]:
    with tempfile.TemporaryDirectory() as directory:
        cluster = Cluster(Path(directory), free_ports(GATEWAYS))
        flags = {"--port": cluster.ports[0], "--gateways": GATEWAYS, "--memory": "256mb",
                 "--fabric": os.environ.get("FUSEE_FABRIC", "shm"), "--dir": directory}
        command = [str(FUSEE), "up", *(str(word) for flag in flags.items() for word in flag)]
        with Child(command, {}) as up:
            up.wait_for_output("Fusee is ready")
            yield cluster
            up.process.terminate()
            up.process.wait(PATIENCE_SECONDS)


class ClusterTest(unittest.TestCase):
    """A class's tests share a cluster, which each finds empty."""

    cluster: ClassVar[Cluster]

    @classmethod
    def setUpClass(cls) -> None:
        cls.cluster = cls.enterClassContext(started_cluster())

    def setUp(self) -> None:
        self.clients = [self.enterContext(self.cluster.connect(gateway))
                        for gateway in range(GATEWAYS)]
        self.clients[0].flushall()

    @contextlib.contextmanager
    def workers(self, command: Callable[[int], list[str]]) -> Iterator[list[Child]]:
        """One on each gateway but the first, which is for the producer."""
        with contextlib.ExitStack() as stack:
            yield [stack.enter_context(Child(command(gateway), self.environment(gateway)))
                   for gateway in range(1, GATEWAYS)]

    def run_program(self, *command: str) -> str:
        """Runs it on the first gateway, and returns its output."""
        with Child(list(command), self.environment(0)) as child:
            self.assertEqual(child.process.wait(PATIENCE_SECONDS), 0)
            return child.output()

    def environment(self, gateway: int) -> dict[str, str]:
        return {"REDIS_URL": self.cluster.url(gateway),
                "GATEWAY_PORTS": ",".join(map(str, self.cluster.ports))}
