"""What the service costs apart from solving."""

import time

import numpy as np
import pandas

from bench.report import row, table, timed
from bench.service import data_directory, serving, serving_from

ROUND_TRIP_MS = 15
POLL_P99_MS = 20


def upload() -> bool:
    rng = np.random.default_rng(0)
    tables = {
        "decimals": pandas.DataFrame(rng.random((11_000, 1000)).round(6)),
        "full precision": pandas.DataFrame(rng.random((5200, 1000))),
        "counts": pandas.DataFrame(rng.poisson(0.7, (25_000, 2000))),
    }
    table(
        "Seconds for a labelled CSV", "content", "MB", "pandas.read_csv", "upload, stored durably"
    )
    met = True
    with data_directory() as directory, serving_from(directory) as service:
        file = directory / "table.csv"
        for name, frame in tables.items():
            frame.add_prefix("column").add_prefix("row", axis=0).to_csv(file)
            content = file.read_bytes()
            theirs, ours = [], []
            for _ in range(3):
                theirs.append(timed(lambda: pandas.read_csv(file, index_col=0))[0])
                started = time.perf_counter()
                service.send("POST", "/matrices", content)
                ours.append(time.perf_counter() - started)
            row(
                name,
                f"{len(content) / 1e6:.0f}",
                f"{np.median(theirs):.2f}",
                f"{np.median(ours):.2f}",
            )
            met &= bool(np.median(ours) < np.median(theirs))
    return met


def latency() -> bool:
    rng = np.random.default_rng(0)
    tiny = {"matrix": rng.random((20, 10)).tolist(), "rank": 3}
    with serving() as service:
        trips = [1e3 * timed(lambda: service.download(service.run(tiny)))[0] for _ in range(200)]
        endless = {"rank": 50, "tol": 0, "max_iterations": 10**9}
        endless_request = {"matrix_id": service.upload(rng.random((3000, 2000))), **endless}
        # More than there are workers, so that every one is busy.
        jobs = [service.submit(endless_request) for _ in range(256)]
        time.sleep(1)
        polls = []
        for _ in range(2000):
            polls.append(1e3 * timed(lambda: service.send("GET", jobs[0]["links"]["self"]))[0])
            time.sleep(0.002)
    table("Milliseconds", "what", "median", "p99")
    for name, times in (("20×10 job, to W and H", trips), ("poll with all cores solving", polls)):
        row(name, *(f"{np.percentile(times, share):.1f}" for share in (50, 99)))
    return bool(np.median(trips) < ROUND_TRIP_MS and np.percentile(polls, 99) < POLL_P99_MS)
