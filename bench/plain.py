"""A plain request, with only the matrix and the rank, beside scikit-learn with its defaults."""

import io
import statistics

import numpy as np
from sklearn.decomposition import NMF

from bench import peer
from bench.cases import Case, cases, note_on_data
from bench.report import row, settle, summarise, table, timed
from bench.service import Matrix, Service, as_file, serving

TURNS = 3


def by_scikit_learn(case: Case, v: Matrix) -> tuple[float, float]:
    """The seconds and the relative error."""
    model = NMF(case.rank, random_state=0)
    settle()
    seconds, w = timed(lambda: model.fit_transform(v))
    return seconds, peer.relative_error(case.v, w, model.components_)


def by_service(service: Service, case: Case, file: bytes) -> tuple[float, float]:
    """The seconds from sending the file until W and H have arrived, and their relative error."""
    settle()
    seconds, files = timed(lambda: service.download(service.run_file(file, f"rank={case.rank}")))
    w, h = (np.load(io.BytesIO(factor)) for factor in files)
    return seconds, peer.relative_error(case.v, w, h)


def run() -> None:
    table(
        f"Seconds for a plain request{note_on_data()}",
        *("data", "scikit-learn", "its error", "ours", "our error", "speed-up"),
    )
    ratios = []
    with serving() as service:
        for case in cases():
            # Both are quickest on single precision.
            v = case.v.astype(np.float32)
            file = as_file(v)
            # In turns, because a shared machine's speed drifts.
            turns = [
                (by_scikit_learn(case, v), by_service(service, case, file)) for _ in range(TURNS)
            ]
            theirs, ours = (statistics.median_low(runs) for runs in zip(*turns, strict=True))
            ratios.append(theirs[0] / ours[0])
            row(
                case.name,
                *(f"{theirs[0]:.3f}", f"{theirs[1]:.4f}", f"{ours[0]:.3f}", f"{ours[1]:.4f}"),
                f"{ratios[-1]:.1f}×",
            )
    summarise(ratios)
