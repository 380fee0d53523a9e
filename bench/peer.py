"""scikit-learn's coordinate descent at its best."""

import statistics
import warnings
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from sklearn.decomposition import NMF, non_negative_factorization
from sklearn.exceptions import ConvergenceWarning

from bench.report import timed
from bench.service import Array, Matrix

INITS = ("nndsvd", "nndsvda")
MOST_ITERATIONS = 1000
STRIDE = 8

warnings.simplefilter("ignore", ConvergenceWarning)


@dataclass
class PeerTime:
    seconds: float
    iterations: int
    init: str


def relative_error(v: Matrix, w: Array, h: Array) -> float:
    """In double precision. `v` must be double already."""
    w, h = w.astype(np.float64), h.astype(np.float64)
    if not scipy.sparse.issparse(v):
        return float(np.linalg.norm(v - w @ h) / np.linalg.norm(v))
    total = v.data @ v.data
    return float(np.sqrt(1 + (np.sum(w.T @ w * (h @ h.T)) - 2 * np.sum(v @ h.T * w)) / total))


def fit(v: Matrix, rank: int, init: str, iterations: int) -> tuple[Array, Array]:
    model = NMF(rank, solver="cd", tol=0, init=init, max_iter=iterations, random_state=0)
    return model.fit_transform(v), model.components_


def reference_error(v: Matrix, rank: int) -> float:
    iterations = 300 if scipy.sparse.issparse(v) else 600
    return min(relative_error(v, *fit(v, rank, init, iterations)) for init in INITS)


def iterations_needed(v: Matrix, rank: int, init: str, target: float, most: int) -> int | None:
    """Coordinate descent has no memory, so a fit can be continued from its factors."""
    single = v.astype(np.float32)
    factors, done, stride = fit(single, rank, init, 1), 1, STRIDE
    if relative_error(v, *factors) <= target:
        return done
    while done < most:
        w, h, _ = non_negative_factorization(
            single,
            factors[0].copy(),
            factors[1].copy(),
            rank,
            init="custom",
            tol=0,
            max_iter=stride,
        )
        if relative_error(v, w, h) > target:
            factors, done = (w, h), done + stride
        elif stride == 1:
            return done + 1
        else:
            stride = 1
    return None


def best_time(v: Matrix, rank: int, target: float) -> PeerTime | None:
    """With the better start and just enough iterations. None if it never reaches the target."""
    best: tuple[int, str] | None = None
    for init in INITS:
        needed = iterations_needed(v, rank, init, target, best[0] if best else MOST_ITERATIONS)
        if needed is not None and (best is None or needed < best[0]):
            best = (needed, init)
    if best is None:
        return None
    (iterations, init), single = best, v.astype(np.float32)
    times: list[float] = []
    while len(times) < 3 and sum(times) < 10:
        times.append(timed(lambda: fit(single, rank, init, iterations))[0])
    return PeerTime(statistics.median_low(times), iterations, init)
