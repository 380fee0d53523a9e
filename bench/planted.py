"""Generated problems whose parts are known. Samples are columns."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from bench.service import Array, Json

Generator = np.random.Generator
Indices = NDArray[np.intp]


@dataclass
class Planted:
    v: Array
    w: Array
    h: Array
    params: Json = field(default_factory=dict)
    """What a user who knows the kind of noise would ask for."""


def factors(g: Generator, rank: int, shape: tuple[int, int]) -> tuple[Array, Array]:
    """Skewed parts, and samples that each lack many of them. W·H has a mean of one."""
    w = g.gamma(0.4, 1, (shape[0], rank))
    h = g.gamma(1, 1, (rank, shape[1])) * (g.random((rank, shape[1])) < 0.6)
    h[g.integers(rank, size=shape[1]), np.arange(shape[1])] += g.gamma(2, 0.5, shape[1])
    return w, h / (w @ h).mean()


def gaussian(g: Generator, w: Array, h: Array, deviation: float = 0.1) -> Planted:
    return Planted(np.maximum(g.normal(w @ h, deviation), 0), w, h)


def poisson(g: Generator, w: Array, h: Array, mean: float = 10) -> Planted:
    return Planted(g.poisson(mean * w @ h).astype(float), w, mean * h, {"loss": "kl"})


def overdispersed(g: Generator, w: Array, h: Array, alpha: float = 0.1) -> Planted:
    counts = g.poisson(g.gamma(1 / alpha, 50 * alpha * w @ h))
    return Planted(counts.astype(float), w, 50 * h, {"loss": "negative_binomial"})


def unequal_totals(g: Generator, w: Array, h: Array) -> Planted:
    return poisson(g, w, h * 100 ** g.random(h.shape[1]), 1)


def unequal_parts(g: Generator, w: Array, h: Array) -> Planted:
    h = h * np.logspace(0, -2, len(h))[:, None]
    return gaussian(g, w, h / (w @ h).mean(), 0.03 / len(h))


def gaps(g: Generator, w: Array, h: Array) -> Planted:
    problem = gaussian(g, w, h)
    problem.v[g.random(problem.v.shape) < 0.6] = np.nan
    return problem


def outliers(g: Generator, w: Array, h: Array) -> Planted:
    v = gaussian(g, w, h).v
    return Planted(v * np.where(g.random(v.shape) < 0.01, 30, 1), w, h, {"robust": True})


Noise = Callable[[Generator, Array, Array], Planted]
KINDS: dict[str, Noise] = {
    "Gaussian": gaussian,
    "Poisson": poisson,
    "overdispersed": overdispersed,
    "totals 1 to 100": unequal_totals,
    "parts 1 to 100": unequal_parts,
    "60% missing": gaps,
    "1% outliers": outliers,
}


def planted(kind: str, rank: int, seed: int, shape: tuple[int, int] = (200, 300)) -> Planted:
    g = np.random.default_rng([seed, rank, list(KINDS).index(kind)])
    return KINDS[kind](g, *factors(g, rank, shape))


def matched(truth: Array, found: Array) -> tuple[Indices, Indices, Array]:
    """The columns of each that are paired, and their cosines."""
    a, b = (x / np.maximum(np.linalg.norm(x, axis=0), 1e-300) for x in (truth, found))
    cosines = a.T @ b
    rows, cols = linear_sum_assignment(cosines, maximize=True)
    return rows, cols, cosines[rows, cols]
