"""Many small jobs from many clients, and a store that has grown large."""

import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np

from bench.report import row, table, timed
from bench.service import Json, Service, data_directory, serving, serving_from

CLIENTS = 64

SMALL: Json = {"matrix": np.random.default_rng(0).random((20, 10)).round(3).tolist(), "rank": 3}
TINY: Json = {"matrix": [[1]], "rank": 1, "max_iterations": 0}


def burst(url: str, count: int, request: Json = SMALL, wait: bool = True) -> float:
    """Jobs a second. Any answer but success is an exception."""

    def client(number: int) -> None:
        service = Service(url)
        with closing(service.connection):
            for seed in range(number, count, CLIENTS):
                (service.run if wait else service.submit)(request | {"seed": seed})

    with ThreadPoolExecutor(CLIENTS) as clients:
        return count / timed(lambda: list(clients.map(client, range(CLIENTS))))[0]


def drain(service: Service) -> None:
    while any(service.get(f"/jobs?limit=1&status={s}")["items"] for s in ("queued", "running")):
        time.sleep(0.05)


def milliseconds(service: Service) -> list[float]:
    """For a page of the list, a page of one status, and a job from its submission to its end."""
    steps = (
        lambda: service.send("GET", "/jobs"),
        lambda: service.send("GET", "/jobs?status=failed"),
        lambda: service.run(TINY),
    )
    return [1e3 * float(np.median([timed(step)[0] for _ in range(500)])) for step in steps]


def rate() -> None:
    with serving() as service:
        rates = [burst(service.url, 1500) for _ in range(7)]
    table("Small jobs a second, in seven rounds", "clients", "median", "slowest", "fastest")
    row(CLIENTS, *(f"{of(rates):.0f}" for of in (statistics.median, min, max)))


def run() -> None:
    with data_directory() as directory, serving_from(directory) as service:
        table(f"Small jobs from {CLIENTS} clients", "jobs", "resident MB")
        for done in range(2500, 10_001, 2500):
            burst(service.url, 2500)
            row(done, f"{service.memory('VmRSS') / 1e6:.0f}")
        burst(service.url, 90_000, TINY, wait=False)
        drain(service)

        table("Milliseconds", "jobs stored", "list", "list by status", "submit, claim and finish")
        with data_directory() as new, serving_from(new) as fresh:
            burst(fresh.url, 100, TINY)
            few, many = milliseconds(fresh), milliseconds(service)
        for stored, times in ((100, few), (100_000, many)):
            row(stored, *(f"{value:.2f}" for value in times))
