"""From Python, end to end: nmf_service.NMF beside scikit-learn's, from the array to W and H."""

import os
import statistics

import numpy as np
import sklearn.decomposition

from bench import peer
from bench.cases import Case, cases
from bench.report import row, settle, table, timed
from bench.service import TARGET
from nmf_service import NMF

REQUIRED_MEAN = 10
TINY_SECONDS = 0.015


def trip(model: NMF, case: Case) -> tuple[float, float]:
    """Seconds, and the error of what was returned. Both are quickest on float32."""
    single = case.v.astype(np.float32)
    settle()
    seconds, w = timed(lambda: model.fit_transform(single))
    return seconds, peer.relative_error(case.v, w, model.components_)


def our_trip(case: Case, target_error: float | None = None) -> tuple[float, float]:
    models = (NMF(case.rank, random_state=seed, target_error=target_error) for seed in range(3))
    return sorted(trip(model, case) for model in models)[1]


def run() -> bool:
    os.environ["NMF_BINARY"] = str(TARGET / "release/nmf")
    tiny = np.random.default_rng(0).random((20, 10))
    first = timed(lambda: NMF(3).fit(tiny))[0]
    warm = statistics.median(timed(lambda: NMF(3).fit(tiny))[0] for _ in range(200))
    table(
        "Seconds from Python: to the target error, and with only the rank given (error)",
        *("case", "scikit-learn", "ours", "speed-up"),
        *("scikit-learn's defaults", "ours", "speed-up"),
    )
    to_target, by_default = [], []
    for case in cases():
        best = peer.best_time(case.v, case.rank, case.target_error)
        seconds, error = our_trip(case, target_error=case.target_error)
        if best:
            # Rounding the factors to float32 moves the error by less than this.
            is_reached = error <= case.target_error * (1 + 1e-6)
            to_target.append(best.seconds / seconds if is_reached else 1e-9)
        theirs = trip(sklearn.decomposition.NMF(case.rank, random_state=0), case)
        ours = our_trip(case)
        by_default.append(theirs[0] / ours[0])
        row(
            case.name,
            f"{best.seconds:.3f}" if best else "not reached",
            f"{seconds:.3f}",
            f"{to_target[-1]:.1f}×" if best else "–",
            *("{:.3f} ({:.5f})".format(*each) for each in (theirs, ours)),
            f"{by_default[-1]:.1f}×",
        )
    means = [statistics.geometric_mean(ratios) for ratios in (to_target, by_default)]
    print("\nGeometric means {:.1f}× and {:.1f}×.".format(*means))
    print(f"A 20×10 fit takes {1e3 * warm:.1f} ms, and the first {1e3 * first:.0f} ms.")
    # Its defaults stop at far higher errors, so only the first mean compares like with like.
    return means[0] >= REQUIRED_MEAN and warm < TINY_SECONDS
