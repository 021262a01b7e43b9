"""Fusee and Redis servers on loopback, and the means to load and measure them."""

import argparse
import contextlib
import csv
import functools
import itertools
import json
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
FUSEE = str(ROOT / "build/bin/fusee")
HOST = "127.0.0.1"
CLIENTS = 50
VALUE_BYTES = 64
ZIPF_SKEW = 0.99
START_SECONDS = 60
STOP_SECONDS = 20
LOAD_SECONDS = 1800


class Failure(Exception):
    """Ends the script with its message."""


def run_script(main: Callable[[], int]) -> None:
    """Runs main so that its servers are stopped however it ends."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, _: sys.exit(128 + received))
    try:
        sys.exit(main())
    except (Failure, OSError, subprocess.SubprocessError) as error:
        sys.exit(f"{Path(sys.argv[0]).name}: {error}")


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")
    return int(text)


def prepare(steps: str) -> None:
    """Installs the benchmark's packages, then runs functions of build.sh."""
    script = f'source "$1"; install_packages "${{BENCH_PACKAGES[@]}}"; {steps}'
    if subprocess.call(["bash", "-ec", script, sys.argv[0], ROOT / "scripts/lib/build.sh"]) != 0:
        raise Failure("the build failed")


def server_and_client_cores() -> tuple[int, int]:
    cores = sorted(os.sched_getaffinity(0))
    if len(cores) < 2:
        raise Failure("two cores are needed: one for the servers and one for the client")
    return cores[0], cores[1]


def pinned(core: int) -> Callable[[], None]:
    return functools.partial(os.sched_setaffinity, 0, {core})


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return int(probe.getsockname()[1])


def free_ports(count: int) -> int:
    """The first of `count` free ports in a row."""
    for _ in range(100):
        first = free_port()
        with contextlib.suppress(OSError, OverflowError), contextlib.ExitStack() as stack:
            for port in range(first, first + count):
                stack.enter_context(socket.socket()).bind((HOST, port))
            return first
    raise Failure(f"found no {count} free ports in a row")


def encode(*words: str) -> bytes:
    return (f"*{len(words)}\r\n" + "".join(f"${len(w)}\r\n{w}\r\n" for w in words)).encode()


def zipfian_draws(keys: int, count: int) -> list[int]:
    """Key numbers with YCSB's skew, the same on every call."""
    weights = list(itertools.accumulate((rank + 1) ** -ZIPF_SKEW for rank in range(keys)))
    return random.Random(1).choices(range(keys), cum_weights=weights, k=count)


def ask(port: int, *words: str) -> str:
    """The reply to a command that answers with a status, a number or a string."""
    with socket.create_connection((HOST, port), START_SECONDS) as link, link.makefile("rb") as file:
        link.sendall(encode(*words))
        line = file.readline().decode().rstrip()
        if line[:1] not in ("+", ":", "$"):
            raise Failure(f"{words[0]} answered {line!r}")
        return file.read(int(line[1:])).decode() if line[0] == "$" else line[1:]


@dataclass(frozen=True)
class Report:
    requests_per_second: float
    p50_ms: float
    p99_ms: float


@dataclass(frozen=True)
class Server:
    name: str
    port: int
    pids: list[int]
    replicas: int
    used_bytes: Callable[[], int]  # One replica's, by the server's own account.
    settle: Callable[[], None] = lambda: None  # Returns once every replica has every write.
    directory: Path = Path()  # That of `fusee up`.

    def cpu_seconds(self) -> float:
        # The id that clock_getcpuclockid gives: all of a process's threads, in nanoseconds.
        return sum(time.clock_gettime(~pid << 3 | 2) for pid in self.pids)

    def resident_bytes(self) -> int:
        """Proportional set sizes, so that a page shared among the processes counts once."""
        return sum(int(line.split()[1]) * 1024 for pid in self.pids
                   for line in Path(f"/proc/{pid}/smaps").read_text().splitlines()
                   if line.startswith("Pss:"))

    def private_bytes(self) -> int:
        """The most anonymous memory that any one of the processes has resident."""
        return max(int(line.split()[1]) * 1024 for pid in self.pids
                   for line in Path(f"/proc/{pid}/status").read_text().splitlines()
                   if line.startswith("RssAnon:"))

    def preload(self, keys: int) -> None:
        """Sets every key that `redis-benchmark -r keys` can draw."""
        value = "x" * VALUE_BYTES
        with (socket.create_connection((HOST, self.port), START_SECONDS) as link,
              link.makefile("rb") as file):
            for first in range(0, keys, 500):
                numbers = range(first, min(first + 500, keys))
                link.sendall(b"".join(encode("SET", f"key:{n:012}", value) for n in numbers))
                for _ in numbers:
                    if (reply := file.readline()) != b"+OK\r\n":
                        raise Failure(f"{self.name} answered SET with {reply!r}")
        self.settle()
        if (count := int(ask(self.port, "DBSIZE"))) != keys:
            raise Failure(f"{self.name} holds {count} keys instead of {keys}")

    def load(self, command: str, depth: int, requests: int, keys: int) -> Report:
        flags = {"-h": HOST, "-p": self.port, "-c": CLIENTS, "-d": VALUE_BYTES, "-r": keys,
                 "-t": command, "-P": depth, "-n": requests}
        result = subprocess.run(
            ["redis-benchmark", "--csv", *(str(word) for flag in flags.items() for word in flag)],
            capture_output=True, text=True, timeout=LOAD_SECONDS,
            preexec_fn=pinned(server_and_client_cores()[1]))
        rows = list(csv.DictReader(result.stdout.splitlines()))
        if result.returncode != 0 or len(rows) != 1:
            raise Failure(f"{command} failed on {self.name}: {result.stderr.strip()}")
        self.settle()
        return Report(*(float(rows[0][name])
                        for name in ("rps", "p50_latency_ms", "p99_latency_ms")))


@contextlib.contextmanager
def started(command: list[str], log: Path, is_ready: Callable[[], bool]) -> Iterator[int]:
    """Runs a server on the servers' core and gives its process id."""
    with log.open("w") as output:
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output,
                                   preexec_fn=pinned(server_and_client_cores()[0]))
    try:
        deadline = time.monotonic() + START_SECONDS
        while not is_ready():
            if process.poll() is not None or time.monotonic() > deadline:
                raise Failure(f"{command[0]} did not start:\n{log.read_text()[-2000:]}")
            time.sleep(0.02)
        yield process.pid
    finally:
        process.terminate()
        try:
            process.wait(STOP_SECONDS)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


@contextlib.contextmanager
def fusee(fabric: str, replicas: int = 3, memory: str = "1gb",
          gateways: int = 1, threads: int = 1) -> Iterator[Server]:
    """Gateway i listens on the server's port plus i."""
    with tempfile.TemporaryDirectory(prefix="fusee-bench-") as name:
        port, log = free_ports(gateways), Path(name, "log")

        def used_bytes() -> int:
            status: dict[str, Any] = json.loads(subprocess.check_output(
                [FUSEE, "status", "--json", "--dir", name], timeout=START_SECONDS))
            if not status["healthy"]:
                raise Failure(f"the cluster is not healthy: {status['problems']}")
            return int(status["memory"]["used_bytes"])

        command = [FUSEE, "up", "--dir", name, "--port", str(port), "--fabric", fabric,
                   "--replicas", str(replicas), "--memnodes", str(max(replicas, 3)),
                   "--memory", memory, "--gateways", str(gateways), "--threads", str(threads),
                   "--no-restart", "--save", ""]
        with started(command, log, lambda: "Fusee is ready" in log.read_text()) as pid:
            children = [int(file.read_text()) for file in Path(name).glob("*.pid")]
            yield Server("fusee", port, [pid, *children], replicas, used_bytes,
                         directory=Path(name))


def redis_info(port: int) -> dict[str, str]:
    fields = (line.partition(":") for line in ask(port, "INFO").splitlines())
    return {name: value for name, _, value in fields}


@contextlib.contextmanager
def redis_process(primary: int | None) -> Iterator[tuple[int, int]]:
    """Gives the port and process id of a Redis without persistence."""
    checker = shutil.which("redis-check-rdb")
    if checker is None:
        raise Failure("redis-check-rdb is not on PATH; Debian has it in redis-tools")
    with tempfile.TemporaryDirectory(prefix="fusee-bench-") as name:
        port, log, program = free_port(), Path(name, "log"), Path(name, "redis-server")
        program.symlink_to(checker)  # The same binary is the server under this name.
        command = [str(program), "--bind", HOST, "--port", str(port), "--dir", name, "--save", "",
                   "--repl-diskless-sync-delay", "0",
                   "--client-output-buffer-limit", "replica", "4gb", "0", "0"]
        if primary is not None:
            command += ["--replicaof", HOST, str(primary)]

        def is_ready() -> bool:
            return ("Ready to accept connections" in log.read_text()
                    and redis_info(port).get("master_link_status", "up") == "up")

        with started(command, log, is_ready) as pid:
            yield port, pid


@contextlib.contextmanager
def redis(name: str, followers: int) -> Iterator[Server]:
    with contextlib.ExitStack() as stack:
        port, pid = stack.enter_context(redis_process(None))
        others = [stack.enter_context(redis_process(port)) for _ in range(followers)]

        def settle() -> None:
            deadline = time.monotonic() + START_SECONDS
            written = int(redis_info(port)["master_repl_offset"])
            while any(int(redis_info(other)["slave_repl_offset"]) < written for other, _ in others):
                if time.monotonic() > deadline:
                    raise Failure("Redis's replicas did not catch up")
                time.sleep(0.02)

        yield Server(name, port, [pid, *(other for _, other in others)], followers + 1,
                     lambda: int(redis_info(port)["used_memory"]), settle)
