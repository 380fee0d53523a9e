"""Generated data of each preset's kind, with the faults that real ones have."""

import numpy as np
import scipy.sparse

from bench.planted import Generator, Planted
from bench.service import Array

MARKERS = 40
RATING_NOISE = 0.6


def signatures(g: Generator, rank: int, tumours: int = 300) -> Planted:
    """Peaked and flat signatures, some rare; totals over two decades; overdispersed counts."""
    w = np.transpose([g.dirichlet(np.full(96, 10 ** g.uniform(-1.3, 0))) for _ in range(rank)])
    present = g.random((rank, tumours)) < np.r_[1, g.uniform(0.1, 0.6, rank - 1)][:, None]
    h = present * 1500 * 10 ** (g.normal(0, 0.3, (rank, 1)) + g.normal(0, 0.45, present.shape))
    return Planted(g.poisson(g.gamma(30, w @ h / 30)).astype(float), w, h)


def with_background(g: Generator, rank: int, features: int, boost: float) -> Array:
    """Parts that share a heavy-tailed background, and each raise the next MARKERS features."""
    w = np.tile(g.lognormal(0, 1.8, (features, 1)), rank)
    for k in range(rank):
        own = slice(k * MARKERS, (k + 1) * MARKERS)
        w[own, k] = boost * (w[own, k] + 1)
    return np.asarray(w / w.sum(axis=0))


def counts(g: Generator, parts: Array, samples: int, depth: float, mixing: float) -> Planted:
    """Each sample is mostly of one part, and the kinds differ in number."""
    rank = parts.shape[1]
    leading = np.eye(rank)[:, g.choice(rank, samples, p=g.dirichlet(np.full(rank, 8)))]
    shares = (1 - mixing) * leading + mixing * g.dirichlet(np.full(rank, 0.3), samples).T
    h = shares * depth * g.lognormal(0, 0.5, samples)
    return Planted(scipy.sparse.csr_array(g.poisson(g.gamma(5, parts @ h / 5))), parts, h)


def gene_programs(g: Generator, rank: int, cells: int = 1200) -> Planted:
    return counts(g, with_background(g, rank, 5000, 6), cells, 1500, 0.15)


def topics(g: Generator, rank: int, documents: int = 800) -> Planted:
    return counts(g, with_background(g, rank, 3000, 12), documents, 150, 0.25)


def unmixing(g: Generator, rank: int, pixels: int = 2000) -> Planted:
    """Smooth spectra of unlike brightness, uneven light, and white noise at 30 dB."""
    x = np.linspace(0, 1, 100)[:, None, None]
    height, centre, width = g.random((3, rank, 5))
    bumps = height * np.exp(-(((x - centre) / (0.04 + 0.25 * width)) ** 2))
    w = (0.1 + bumps.sum(axis=2)) * 10 ** (-0.6 * g.random(rank))
    h = g.dirichlet(np.full(rank, 0.4), pixels).T * g.uniform(0.8, 1.2, pixels)
    y = w @ h
    return Planted(np.maximum(g.normal(y, np.sqrt(np.mean(y**2) / 1000)), 0), w, h)


def sources(g: Generator, rank: int, days: int = 400) -> tuple[Planted, Array]:
    """Days are rows. Species over four decades, contributions that persist, and 1% of outliers.

    With the uncertainties."""
    units = 10 ** g.uniform(-3, 1, 30)
    profiles = (g.gamma(0.5, 1, (rank, 30)) + 0.01) * units
    noise = g.normal(0, 0.7, (days + 4, rank))
    w = np.exp(sum(noise[lag : days + lag] for lag in range(5)) / np.sqrt(5))
    w *= g.random(w.shape) < 0.85
    y = w @ profiles
    u = 0.08 * y + 0.03 * y.mean(axis=0)
    v = np.maximum(g.normal(y, u), 0) * np.where(g.random(y.shape) < 0.01, 5, 1)
    return Planted(v, w, profiles), u


def ratings(g: Generator, rank: int, users: int = 600) -> Planted:
    """Stars from 1 to 5 of 300 items. Few users rate much, and few items are rated much."""
    w, h = g.dirichlet(np.full(rank, 0.5), users), g.uniform(1, 5, (rank, 300))
    stars = np.clip(np.round(g.normal(w @ h, RATING_NOISE)), 1, 5)
    rate = 0.08 * np.outer(g.lognormal(0, 0.8, users), g.lognormal(0, 0.8, 300))
    return Planted(scipy.sparse.csr_array(stars * (g.random(rate.shape) < rate)), w, h)
