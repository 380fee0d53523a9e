"""Time to a target error, beside scikit-learn."""

import io
import os
import statistics

import numpy as np

from bench import peer
from bench.cases import Case, cases
from bench.report import row, settle, table, timed
from bench.service import Json, Service, serving

SEEDS = (0, 1, 2)
REQUIRED_MEAN = 10
REQUIRED_EACH = 2


def our_time(service: Service, case: Case, matrix_id: str, seed: int) -> tuple[float, int]:
    """Seconds and iterations. A run that misses the target takes for ever."""

    def round_trip() -> tuple[Json, list[bytes]]:
        request = {"matrix_id": matrix_id, "rank": case.rank, "seed": seed}
        job = service.run({**request, "target_error": case.target_error})
        return job, service.download(job)

    settle()
    seconds, (job, files) = timed(round_trip)
    w, h = (np.load(io.BytesIO(file)) for file in files)
    reached = peer.relative_error(case.v, w, h) <= case.target_error
    return seconds if reached else float("inf"), job["result"]["iterations"]


def run() -> bool:
    source = "" if os.environ.get("NMF_TEST_DATA") else " (NMF_TEST_DATA is unset: stand-in data)"
    table(
        f"Seconds to the target error{source}",
        *("case", "shape, rank", "scikit-learn (iterations)", "ours", "ours by seed (iterations)"),
        "speed-up",
    )
    ratios = []
    with serving() as service:
        for case in cases():
            matrix_id = service.upload(case.v)
            theirs = peer.best_time(case.v, case.rank, case.target_error)
            runs = [our_time(service, case, matrix_id, seed) for seed in SEEDS]
            ours = statistics.median(seconds for seconds, _ in runs)
            if theirs:
                ratios.append(theirs.seconds / ours)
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
    return mean >= REQUIRED_MEAN and min(ratios) >= REQUIRED_EACH
