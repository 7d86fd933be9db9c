"""Runs the commands of the manual's walk-throughs as they are printed, and holds their output to the page."""

import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import httpx
import polars as pl
import pytest

from services.kafka.local_broker import free_ports
from tests.needs import ROOT
from tests.services.supervisor.running import eventually

BLOCKS = re.compile(r"^```sh\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)
KEEPS_RUNNING = re.compile(r"softcell (worker|supervisor) |softcell alerts$")


class Terminals:
    """One folder and one environment, with the page's addresses and topics replaced by the test's own."""

    def __init__(self, folder, stack, broker, prefix):
        self.folder, self.stack, (self.port,) = folder, stack, free_ports(1)
        self.own = {"localhost:9092": broker, "tutorial.vans": f"{prefix}.vans", "prefix history": f"prefix {prefix}"}
        self.own |= dict.fromkeys(("8080", "9108"), str(self.port))
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        self.environment = os.environ | {"PATH": path, "SOFTCELL_TOPIC_PREFIX": prefix, "no_proxy": "127.0.0.1"}

    def follow(self, blocks):
        for commands, shown in blocks:
            commands = re.sub("|".join(map(re.escape, self.own)), lambda found: self.own[found[0]], commands).strip()
            pieces = (re.escape(piece.strip("\n")) for piece in re.split("[…\n]", shown))
            self.enter(commands, re.compile(".*".join(filter(None, pieces)), re.DOTALL))

    def enter(self, commands, shown):
        if variable := re.fullmatch(r"export (\w+)=(\S+)", commands):
            self.environment[variable[1]] = variable[2]
        elif KEEPS_RUNNING.match(commands):
            if commands == "softcell alerts":  # a reader takes longer to open a terminal than a worker to start
                eventually(lambda: self.run(f"{commands} --no-follow").returncode == 0, "the topic of alerts")
            log = self.folder / f"{commands.split()[1]}.log"
            options = {"stdout": self.stack.enter_context(log.open("w")), "cwd": self.folder, "env": self.environment}
            process = self.stack.enter_context(subprocess.Popen(["bash", "-c", f"exec {commands}"], **options))
            self.stack.callback(process.kill)
            eventually(lambda: process.poll() is not None or shown.search(log.read_text()), shown.pattern)
            assert process.poll() is None, commands
        elif commands.startswith("curl"):  # which a reader repeats until it shows that
            eventually(lambda: shown.search(self.run(commands).stdout), shown.pattern)
        else:
            done = self.run(commands)
            assert done.returncode == 0, (commands, done.stderr)
            assert shown.search(done.stdout), (commands, done.stdout)

    def run(self, commands):
        options = {"cwd": self.folder, "env": self.environment, "capture_output": True, "text": True}
        return subprocess.run(["bash", "-ec", commands], **options)


def blocks_of(page):
    return BLOCKS.findall((ROOT / "docs" / page).read_text())


TUTORIAL = blocks_of("tutorial.md")
FIRST_ON_KAFKA = next(at for at, (commands, _) in enumerate(TUTORIAL) if "SOFTCELL_BROKER" in commands)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """As the tutorial's steps without Kafka leave it."""
    folder = tmp_path_factory.mktemp("tutorial")
    (folder / "examples").symlink_to(ROOT / "examples")
    with ExitStack() as stack:
        Terminals(folder, stack, "unused", "unused").follow(TUTORIAL[:FIRST_ON_KAFKA])
    return folder


@pytest.fixture
def terminals(folder, broker, topic_prefix):
    with ExitStack() as stack:
        yield Terminals(folder, stack, broker, topic_prefix)


def test_the_tutorials_replay_blames_only_the_van_with_the_weak_cell(folder):
    assert set(re.findall('"battery_id":"(.*?)"', (folder / "result" / "alerts.jsonl").read_text())) == {"van-001"}


def test_the_tutorial_ends_with_that_van_first_on_the_live_page(terminals):
    terminals.follow(TUTORIAL[FIRST_ON_KAFKA:])

    def statuses():
        listed = httpx.get(f"http://127.0.0.1:{terminals.port}/api/batteries", trust_env=False).json()
        return [(each["battery_id"] == "van-001", each["status"]) for each in listed.get("batteries", [])]

    eventually(lambda: statuses() == [(True, "warning"), (False, "healthy"), (False, "healthy")], "the fleet's state")


def test_a_history_run_through_kafka_gives_the_alerts_of_a_replay(terminals, folder):
    *running, saving = blocks_of("history.md")
    terminals.follow(running)
    replayed = (folder / "result" / "alerts.jsonl").read_text()
    assert pl.read_parquet(folder / "result" / "alerts.parquet").height == replayed.count("\n") > 0
    # In place of the seconds that the page says to wait.
    eventually(lambda: terminals.follow([saving]) or (folder / "alerts.jsonl").read_text() == replayed, "the alerts")
