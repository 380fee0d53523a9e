"""What a study gains on the CPU when its starts share their passes over V."""

import statistics
from collections.abc import Iterator
from functools import partial

import scipy.sparse

from bench.cases import topic_counts
from bench.gpu import counts
from bench.report import row, table, timed
from bench.service import Matrix, serving

RANKS = (8, 20)


def matrices() -> Iterator[tuple[str, Matrix]]:
    yield "dense 3000×1000", counts(3000, 1000, 20, 2) + 1
    yield "dense 10000×3000", counts(10_000, 3000, 20, 2) + 1
    yield "30000×2000, a tenth full", scipy.sparse.csr_array(counts(30_000, 2000, 20, 0.15))
    yield "30000×20000, a hundredth full", topic_counts(30_000, 20_000, 20, 6_500_000)


def run() -> None:
    table("12 starts, in seconds", "V", "rank", "one by one", "stacked", "speed-up")
    with serving(gpus="none") as service:
        for name, v in matrices():
            request = {"matrix_id": service.upload(v), "restarts": 12}
            for rank in RANKS:
                # A limit on the time keeps the starts apart.
                jobs = [request | {"rank": rank, "max_seconds": limit} for limit in (1e6, None)]
                turns = [[timed(partial(service.run, job))[0] for job in jobs] for _ in range(3)]
                alone, stacked = map(statistics.median, zip(*turns, strict=True))
                row(name, rank, f"{alone:.2f}", f"{stacked:.2f}", f"{alone / stacked:.2f}×")
