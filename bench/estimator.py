"""From Python, end to end: nmf_service.NMF beside scikit-learn's, from the array to W and H."""

import math
import os
import statistics

import numpy as np

from bench import peer
from bench.cases import Case, cases, note_on_data
from bench.headline import SEEDS, compared
from bench.report import row, settle, summarise, table, timed
from bench.service import TARGET
from nmf_service import NMF


def our_time(case: Case, seed: int) -> float:
    """A run that does not reach the target error counts as taking for ever."""
    model = NMF(case.rank, random_state=seed, target_error=case.target_error)
    # Both estimators are quickest on single precision.
    single = case.v.astype(np.float32)
    settle()
    seconds, w = timed(lambda: model.fit_transform(single))
    # Rounding the factors to single precision moves the error by less than a millionth.
    error = peer.relative_error(case.v, w, model.components_)
    return seconds if error <= case.target_error * (1 + 1e-6) else math.inf


def run() -> None:
    os.environ["NMF_BINARY"] = str(TARGET / "release/nmf")
    tiny = np.random.default_rng(0).random((20, 10))
    first = timed(lambda: NMF(3).fit(tiny))[0]
    warm = statistics.median(timed(lambda: NMF(3).fit(tiny))[0] for _ in range(200))
    table(
        f"Seconds to the target error, from Python{note_on_data()}",
        *("data", "scikit-learn", "ours", "speed-up"),
    )
    speed_ups: list[float] = []
    for case in cases():
        theirs = peer.best_time(case.v, case.rank, case.target_error)
        ours = statistics.median(our_time(case, seed) for seed in SEEDS)
        row(case.name, *compared(theirs, ours, speed_ups))
    summarise(speed_ups)
    print(f"A 20×10 fit takes {1e3 * warm:.1f} ms, and the first {1e3 * first:.0f} ms.")
