"""Fits of a matrix that stays on the disk."""

import statistics
import time
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from pathlib import Path

from bench import large_files
from bench.report import row, table
from bench.service import Json, Service, data_directory, memory_cap, serving, serving_from

RANK = 20
TURNS = 5
CAP = 2 * 10**9


def read(service: Service, file: Path, request: Json) -> tuple[float, Json]:
    """The seconds until the file has been read, and the job once it has ended."""
    began = time.perf_counter()
    path = service.submit(request | {"source": file.as_uri()})["links"]["self"]
    while not (job := service.get(path))["matrix"]["id"] and not job["finished_at"]:
        time.sleep(0.05)
    seconds = time.perf_counter() - began
    while not job["finished_at"]:
        job = service.get(path, wait=True)
    if job["status"] != "succeeded":
        raise RuntimeError(job["error"])
    return seconds, job


def beside_memory() -> None:
    table(
        f"Seconds of a fit at rank {RANK}, with the file in the page cache",
        *("matrix", "loss", "in memory", "streamed", "ratio", "difference in the error"),
    )
    makers: dict[str, Callable[[Path], int]] = {
        "sparse": partial(large_files.counts, cells=100_000, genes=20_000, each=600, types=RANK),
        "dense": partial(large_files.mixtures, rows=100_000, cols=1000, rank=RANK),
    }
    for name, make in makers.items():
        with data_directory() as directory, serving(source_urls=directory.as_uri()) as service:
            count = make(directory / name)
            _, job = read(service, directory / name, {"rank": 1, "max_iterations": 0})
            for loss in ("frobenius", "kl"):
                request = {"matrix_id": job["matrix"]["id"], "rank": RANK, "loss": loss}
                request |= {"tol": 0, "max_iterations": 15} if loss == "kl" else {}
                # In turns, because a shared machine's speed drifts.
                turns = [
                    [service.run(request | {"stream": s})["result"] for s in (False, True)]
                    for _ in range(TURNS)
                ]
                held, streamed = (
                    sorted(results, key=itemgetter("seconds"))[TURNS // 2]
                    for results in zip(*turns, strict=True)
                )
                row(
                    f"{name}, {count / 1e6:.0f} million",
                    loss,
                    *(f"{each['seconds']:.2f} ({each['iterations']})" for each in (held, streamed)),
                    f"{streamed['seconds'] / held['seconds']:.2f}×",
                    f"{abs(held['relative_error'] - streamed['relative_error']):.0e}",
                )


def million() -> None:
    table(
        f"Rank {RANK} in a control group of 2 GB",
        *("samples", "entries", "reading, s", "fit, s (iterations)", "s an iteration", "peak MB"),
    )
    for cells in (100_000, 1_000_000):
        with data_directory() as directory, memory_cap(CAP) as group:
            entries = large_files.counts(directory / "v", cells, 20_000, 560, RANK)
            settings = {"source_urls": directory.as_uri(), "memory_bytes": str(CAP)}
            with serving_from(directory, "release", "serve", group, None, **settings) as service:
                reading, job = read(service, directory / "v", {"rank": RANK, "stream": True})
                at = [point["seconds"] for point in service.trace(job)]
                each = statistics.median(b - a for a, b in zip(at, at[1:], strict=False))
                fit = "{seconds:.1f} ({iterations})".format(**job["result"])
                peak = f"{service.peak_bytes() / 1e6:.0f}"
            row(cells, f"{entries / 1e6:.0f} million", f"{reading:.1f}", fit, f"{each:.2f}", peak)
