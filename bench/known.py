"""Fits against known parts: the score and the speed of `select`, and one projection."""

from functools import partial
from pathlib import Path

import numpy as np

from bench.cases import real_data
from bench.report import row, table, timed
from bench.service import Array, Service, serving


def tumours(data: Path, name: str) -> Array:
    return np.genfromtxt(data / "truth" / f"attribution_{name}.csv", delimiter=",")[1:, 1:]


def attribution(
    service: Service, data: Path, with_candidates: bool, copies: int = 1
) -> tuple[float, float]:
    """The score and the seconds."""
    counts, candidates, true = (
        np.tile(tumours(data, name), copies) for name in ("counts", "candidates", "exposures")
    )
    request = {
        "matrix_id": service.upload(counts),
        "fixed_w_id": service.upload(tumours(data, "signatures")),
        "allowed_h_id": service.upload(candidates) if with_candidates else None,
        "loss": "negative_binomial",
        "select": True,
    }
    seconds, job = timed(partial(service.run, request))
    h = service.factor(job, "h")
    found, present = h >= 0.5, true >= 0.5
    hits = np.sum(found & present, 0)
    closeness = 1 - np.abs(h - true).sum(0) / true.sum(0)
    return float(
        np.mean(closeness + hits / np.maximum(found.sum(0), 1) + hits / present.sum(0))
    ), seconds


def selection() -> None:
    data = real_data()
    table("select=true on 41 signatures", "tumours", "candidates", "score of 3", "seconds")
    with serving() as service:
        for with_candidates, copies in [(False, 1), (True, 1), (True, 20), (True, 200)]:
            score, seconds = attribution(service, data, with_candidates, copies)
            row(500 * copies, "yes" if with_candidates else "no", f"{score:.2f}", f"{seconds:.2f}")


def projection() -> None:
    table(
        "Milliseconds to project one row onto a job's H, until W is fetched",
        "H",
        "loss",
        "median",
        "p99",
    )
    g = np.random.default_rng(0)
    with serving() as service:
        for rank, features, loss in [
            (10, 100, "frobenius"),
            (10, 100, "kl"),
            (20, 2000, "frobenius"),
            (20, 2000, "kl"),
        ]:
            v = g.poisson(g.gamma(0.5, 1, (600, rank)) @ g.gamma(0.5, 1, (rank, features)))
            model = service.run({"matrix_id": service.upload(v[:300]), "rank": rank, "loss": loss})

            def project(sample: Array, h: str = f"{model['id']}/h", loss: str = loss) -> None:
                job = service.run({"matrix": [sample.tolist()], "fixed_h_id": h, "loss": loss})
                service.send("GET", job["links"]["w"])

            times = [1e3 * timed(partial(project, sample))[0] for sample in v[300:]]
            row(f"{rank}×{features}", loss, *(f"{np.percentile(times, q):.1f}" for q in (50, 99)))
