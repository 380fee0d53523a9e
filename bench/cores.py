"""What further threads gain, and what the parallel loops would allow on 64 cores."""

import json
import os
import statistics
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from bench.cases import topic_counts
from bench.report import row, table, timed
from bench.service import Json, Matrix, data_directory, serving, serving_from

MANY_THREADS = 16


def shapes() -> Iterator[tuple[str, Matrix, Json]]:
    rng = np.random.default_rng(0)
    narrow = scipy.sparse.csr_array(rng.poisson(0.4, (1_000_000, 30)).astype(np.float32))
    yield "sparse 1000000×30, rank 10", narrow, {"rank": 10}
    yield "sparse 30×1000000, rank 10", narrow.T.tocsr(), {"rank": 10}
    topics = topic_counts(100_000, 20_000, 40, 20_000_000)
    yield "sparse 100000×20000, rank 20", topics, {"rank": 20}
    yield "the same with `loss=kl`", topics, {"rank": 20, "loss": "kl"}
    yield "dense 6000×6000, rank 32", rng.random((6000, 6000), np.float32), {"rank": 32}
    yield "dense 3000×3000, rank 400", rng.random((3000, 3000), np.float32), {"rank": 400}
    for rows in (5000, 500_000):
        counts = rng.poisson(5, (rows, 38)).astype(np.float32)
        yield f"dense {rows}×38, rank 10, `loss=kl`", counts, {"rank": 10, "loss": "kl"}


def seconds_by_threads(v: Matrix, request: Json) -> list[float]:
    with serving(threads="1") as one, serving(threads="2") as two:
        requests = [(each, {**request, "matrix_id": each.upload(v)}) for each in (one, two)]
        # In turns, because a shared machine's speed drifts.
        turns = [
            [
                each.seconds_per_iteration(request | {"init": "random"}, 6)
                for each, request in requests
            ]
            for _ in range(5)
        ]
    return [statistics.median(times) for times in zip(*turns, strict=True)]


@dataclass
class Profile:
    loops: list[Json]
    serial_seconds: float

    def seconds(self, kind: str = "seconds") -> float:
        return self.serial_seconds + sum(float(loop[kind]) for loop in self.loops)

    def fewest_tasks(self) -> float:
        """For each call, among the loops that take a twentieth of the time."""
        large = (loop for loop in self.loops if loop["seconds"] > self.seconds() / 20)
        return min(float(loop["tasks"] / loop["calls"]) for loop in large)


def profile(v: Matrix, request: Json) -> Profile:
    """Of a whole fit of 50 iterations, from its start to the served factors."""
    log = "nmf_service=info,nmf_service::kernels=debug"
    with data_directory() as directory, serving_from(directory, log=log) as service:
        service.run({**request, "matrix_id": service.upload(v), "tol": 0, "max_iterations": 50})
        lines = next(directory.glob("*.log")).read_text().splitlines()
    events = [json.loads(line)["fields"] for line in lines]
    serial = next(event["serial_seconds"] for event in events if "serial_seconds" in event)
    return Profile([event for event in events if "least_seconds" in event], serial)


def run() -> None:
    table(
        "Threads",
        *("shape", "ms an iteration, one thread", "gain of a second"),
        *("fewest tasks in a large loop", "serial share", "estimate for 64"),
    )
    for name, v, request in shapes():
        (one, two), found = seconds_by_threads(v, request), profile(v, request)
        row(
            *(name, f"{1e3 * one:.1f}", f"{one / two:.2f}×", f"{found.fewest_tasks():.0f}"),
            f"{found.serial_seconds / found.seconds():.1%}",
            f"{found.seconds() / found.seconds('least_seconds'):.0f}×",
        )


def whole_jobs() -> Iterator[tuple[str, Matrix, Json]]:
    fit = {"tol": 0, "max_iterations": 50}
    dense = np.random.default_rng(0).random((20_000, 5000), np.float32)
    yield "dense 20000×5000, rank 50, 50 iterations", dense, fit | {"rank": 50}
    sparse = topic_counts(100_000, 20_000, 40, 30_000_000)
    yield "sparse 100000×20000, rank 20, 50 iterations", sparse, fit | {"rank": 20}
    smaller = topic_counts(20_000, 2000, 20, 4_000_000)
    yield "sparse 20000×2000, rank 20, 64 starts", smaller, {"rank": 20, "restarts": 64}


def seconds_of_job(threads: int, v: Matrix, request: Json) -> float:
    with serving(threads=str(threads), gpus="none") as service:
        request = request | {"matrix_id": service.upload(v)}
        return statistics.median(timed(lambda: service.run(request))[0] for _ in range(3))


def scaling() -> None:
    """With fewer than 16 cores it measures those that there are."""
    threads = min(MANY_THREADS, len(os.sched_getaffinity(0)))
    table("Seconds from the request to the job's end", "job", "1 thread", f"{threads}", "gain")
    for name, v, request in whole_jobs():
        one, many = (seconds_of_job(count, v, request) for count in (1, threads))
        row(name, f"{one:.2f}", f"{many:.2f}", f"{one / many:.1f}×")
