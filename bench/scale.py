"""Time per iteration and peak memory, at two sizes a factor of ten apart."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bench import peer
from bench.cases import topic_counts
from bench.report import row, table, timed
from bench.service import Matrix, data_directory, serving_from

RANK = 50


def dense(tenths: int) -> Matrix:
    return np.random.default_rng(0).random((2000 * tenths, 5000))


def sparse(tenths: int) -> Matrix:
    counts = topic_counts(10_000 * tenths, 30_000, 60, 2_560_000 * tenths)
    # Values that single precision cannot hold are the harder case for memory.
    return counts * 0.1


def measure(v: Matrix, precision: str, rank: int = RANK) -> tuple[float, int, int]:
    """Seconds per iteration, and the peak bytes of the upload and of the fit."""
    with data_directory() as directory:
        with serving_from(directory) as service:
            matrix_id, uploading = service.upload(v), service.peak_bytes()
        with serving_from(directory) as service:
            request = {"matrix_id": matrix_id, "rank": rank, "precision": precision}
            return service.seconds_per_iteration(request, 8), uploading, service.peak_bytes()


def run() -> None:
    table(
        f"Ten times the size, at rank {RANK}",
        *("matrix", "precision", "s per iteration", "against a tenth"),
        *("peak MB, upload", "peak MB, fit"),
    )
    makers: tuple[Callable[[int], Matrix], ...] = (dense, sparse)
    for make in makers:
        small, large = make(1), make(10)
        name = "{}×{}".format(*large.shape) + (
            f", {large.nnz / 1e6:.1f}M entries" if make is sparse else ""
        )
        for precision in ("auto", "f64"):
            tenth, _, _ = measure(small, precision)
            seconds, *peaks = measure(large, precision)
            sizes = (f"{size / 1e6:.0f}" for size in peaks)
            row(name, precision, f"{seconds:.3f}", f"{seconds / tenth:.1f}×", *sizes)


def atlas() -> None:
    """An iteration on as many counts as 150000 cells have."""
    v, rank = topic_counts(150_000, 14_000, 30, 84_000_000).astype(np.float32), 20
    ours, _, peak = measure(v, "auto", rank)
    few, more = (timed(partial(peer.fit, v, rank, "random", count))[0] for count in (1, 5))
    theirs = (more - few) / 4
    table(
        f"Seconds per iteration on {v.nnz / 1e6:.0f} million entries, at rank {rank}",
        *("scikit-learn", "ours", "speed-up", "our peak memory over the stored matrix"),
    )
    row(f"{theirs:.2f}", f"{ours:.3f}", f"{theirs / ours:.1f}×", f"{peak / (8 * v.nnz):.2f}×")
