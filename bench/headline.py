"""Time to a target error, beside scikit-learn."""

import io
import os
import statistics
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from bench import peer
from bench.cases import Case, cases
from bench.report import row, settle, table, timed
from bench.service import Json, Service, serving

SEEDS = (0, 1, 2)
REQUIRED_MEAN = 18
REQUIRED_EACH = 4
REQUIRED_LARGE_SPARSE = 14
LARGE = 500_000


@dataclass
class Trip:
    seconds: float
    iterations: int
    error: float


def round_trip(service: Service, case: Case, request: Json) -> Trip:
    """From the request until W and H have arrived. The error is that of the download."""

    def fetch() -> tuple[Json, list[bytes]]:
        job = service.run({**request, "rank": case.rank})
        return job, service.download(job)

    settle()
    seconds, (job, files) = timed(fetch)
    w, h = (np.load(io.BytesIO(file)) for file in files)
    return Trip(seconds, job["result"]["iterations"], peer.relative_error(case.v, w, h))


def our_time(service: Service, case: Case, matrix_id: str, seed: int) -> tuple[float, int]:
    """Seconds and iterations. A run that misses the target takes for ever."""
    request = {"matrix_id": matrix_id, "seed": seed, "target_error": case.target_error}
    trip = round_trip(service, case, request)
    return trip.seconds if trip.error <= case.target_error else float("inf"), trip.iterations


def required(case: Case) -> int:
    is_large = scipy.sparse.issparse(case.v) and case.v.nnz > LARGE
    return REQUIRED_LARGE_SPARSE if is_large else REQUIRED_EACH


def run() -> bool:
    source = "" if os.environ.get("NMF_TEST_DATA") else " (NMF_TEST_DATA is unset: stand-in data)"
    table(
        f"Seconds to the target error{source}",
        *("case", "shape, rank", "scikit-learn (iterations)", "ours", "ours by seed (iterations)"),
        "speed-up",
    )
    ratios, each_met = [], True
    with serving() as service:
        for case in cases():
            matrix_id = service.upload(case.v)
            theirs = peer.best_time(case.v, case.rank, case.target_error)
            runs = [our_time(service, case, matrix_id, seed) for seed in SEEDS]
            ours = statistics.median(seconds for seconds, _ in runs)
            if theirs:
                ratios.append(theirs.seconds / ours)
                each_met &= ratios[-1] >= required(case)
            row(
                case.name,
                "{}×{}, {}".format(*case.v.shape, case.rank),
                f"{theirs.seconds:.3f} ({theirs.iterations})" if theirs else "not reached",
                f"{ours:.3f}",
                ", ".join(f"{seconds:.3f} ({iterations})" for seconds, iterations in runs),
                f"{ratios[-1]:.1f}×" if theirs else "–",
            )
    mean = statistics.geometric_mean(ratios) if min(ratios) > 0 else 0.0
    print(f"\nGeometric mean {mean:.1f}×, least {min(ratios):.1f}×.")
    return mean >= REQUIRED_MEAN and each_met
