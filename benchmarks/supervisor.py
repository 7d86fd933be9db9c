"""The supervisor with a large fleet, on a local Kafka (Linux).

python -m benchmarks.supervisor [BATTERIES] [--screenshot FILE]

Requests are timed while every battery sends an estimate a minute. The page is timed in Chromium.
"""

import argparse
import asyncio
import multiprocessing
import os
import re
import shutil
import statistics
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from playwright.sync_api import sync_playwright

from services.demo.scenario import SETTINGS, Scenario
from services.kafka.connection import Connection
from services.kafka.local_broker import free_ports, local_broker
from services.kafka.sender import Sender
from services.kafka.topics import DEFAULT_PARTITIONS, create_missing_topics
from services.processing.processor import Processor

DAYS = 28
REPEATS, PAUSE_S = 15, 0.3
ESTIMATE_INTERVAL_S, LONGEST_S = 60, 1800
ROUTES = (
    *("api/fleet", "api/batteries", "api/batteries?sort=soc&offset=50000", "api/batteries?sort=battery_id"),
    *("api/batteries?search=1234", "api/batteries/b0000007", "api/alerts", "metrics"),
)

Records = dict[str, bytes]


async def real_records() -> dict[str, dict[str, bytes]]:
    """The latest estimate and health record of each of the demo's batteries, several of which are alerting."""
    scenario = Scenario()
    processor = Processor(scenario.fit_profiles(), SETTINGS)
    latest: dict[str, dict[str, bytes]] = {"estimates": {}, "supervisor": {}}
    async for batch in scenario.telemetry():
        outputs = processor.process(batch)
        latest["estimates"].update(outputs.estimates)
        latest["supervisor"].update(outputs.health)
        if scenario.day >= DAYS:
            break
    return latest


async def send_copies(broker: str, stream: str, records: Records, batteries: int, live: bool = False) -> None:
    """One for each battery; or when live, one a minute."""
    connection, originals = Connection(broker), [(name.encode(), json) for name, json in sorted(records.items())]
    await create_missing_topics(connection)
    async with connection.started(connection.producer(compression_type="zstd")) as producer:
        sender, began_s = Sender(producer), time.monotonic()
        for second in range(LONGEST_S if live else ESTIMATE_INTERVAL_S):
            await asyncio.sleep(began_s + second - time.monotonic() if live else 0)
            start, stop = (batteries * (second % ESTIMATE_INTERVAL_S + end) // ESTIMATE_INTERVAL_S for end in (0, 1))
            for partition in range(DEFAULT_PARTITIONS):
                numbers = range(start + (partition - start) % DEFAULT_PARTITIONS, stop, DEFAULT_PARTITIONS)
                copies = ((f"b{number:07d}", *originals[number % len(originals)]) for number in numbers)
                named = ((name, json.replace(old, name.encode())) for name, old, json in copies)
                await sender.send_to(getattr(connection.topics, stream), partition, named)
        await sender.delivered()


def send(*arguments: object) -> None:
    asyncio.run(send_copies(*arguments))


@contextmanager
def live_estimates(broker: str, records: Records, batteries: int) -> Iterator[None]:
    arguments = (broker, "estimates", records, batteries, True)
    (sender := multiprocessing.get_context("spawn").Process(target=send, args=arguments)).start()
    try:
        time.sleep(10)
        yield
    finally:
        sender.kill()


def get(address: str) -> bytes:
    with urllib.request.urlopen(address) as response:
        return response.read()


def timed(work: Callable[[], object]) -> float:
    began_s = time.perf_counter()
    work()
    return time.perf_counter() - began_s


def report(what: str, work: Callable[[], object], going_on: Callable[[], bool] = lambda: True) -> None:
    times_s: list[float] = []
    while not times_s or (len(times_s) < REPEATS and going_on()):
        times_s.append(timed(work))
        time.sleep(PAUSE_S)
    print(f"| {what} | median {statistics.median(times_s):.2f} s, longest {max(times_s):.2f} s of {len(times_s)} |")


def time_requests(address: str, screenshot: Path | None) -> None:
    for route in ROUTES:
        report(f"/{route}", partial(get, address + route))
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"]).new_page()
        print(f"| Chromium's own first load, of plain text | {timed(partial(page.goto, address + 'healthz')):.2f} s |")
        report("The page, until its list is drawn", lambda: (page.goto(address), page.wait_for_selector(".name a")))
        if screenshot:
            page.screenshot(path=screenshot)
    for route in ("api/batteries", "metrics"):
        with ThreadPoolExecutor() as threads:
            export = threads.submit(timed, partial(get, address + "api/batteries.csv"))
            report(f"/{route} during an export", partial(get, address + route), export.running)
    print(f"| That export of the whole fleet as CSV | {export.result():.1f} s |")
    (lag,) = re.findall(rb"\nsoftcell_supervisor_lag_records (.*)", get(address + "metrics"))
    print(f"| Records still to read by then | {float(lag):,.0f} |")


def main(batteries: int, screenshot: Path | None) -> None:
    records = asyncio.run(real_records())
    size = statistics.mean(map(len, records["supervisor"].values()))
    print(f"| {batteries:,} batteries, with health records of {size:,.0f} B | Result |\n|---|---|")
    with local_broker() as broker:
        for stream in ("supervisor", "estimates"):
            send(broker, stream, records[stream], batteries)
        (port,) = free_ports(1)
        address, began_s = f"http://127.0.0.1:{port}/", time.perf_counter()
        command = [sys.executable, "-m", "services.cli", "supervisor", "--broker", broker, "--port", str(port)]
        with subprocess.Popen(command) as supervisor:
            try:
                while supervisor.poll() is None:
                    with suppress(OSError):
                        get(address + "readyz")
                        break
                    time.sleep(0.2)
                print(f"| From start until ready | {time.perf_counter() - began_s:.0f} s |")
                with live_estimates(broker, records["estimates"], batteries):
                    time_requests(address, screenshot)
                (peak_kb,) = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{supervisor.pid}/status").read_text())
                print(f"| Peak memory | {1024 * int(peak_kb) / 1e9:.1f} GB |")
                print(f"| The machine's load average | {os.getloadavg()[0]:.1f} |")
            finally:
                supervisor.terminate()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("batteries", type=int, nargs="?", default=100_000)
    parser.add_argument("--screenshot", type=Path)
    main(**vars(parser.parse_args()))
