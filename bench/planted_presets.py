"""Each preset on generated data of its kind, with nothing else given, not even the rank."""

from collections.abc import Callable

import numpy as np
from sklearn.metrics import normalized_mutual_info_score

from bench import field_data
from bench.planted import Generator, Planted, matched
from bench.report import row, table
from bench.service import Array, Json, Service

RANKS = (3, 5, 8)
Outcome = tuple[Json, float]


def signature_score(truth: Array, found: Array) -> float:
    """Precision + recall + the mean cosine of the matches, which have a cosine of 0.9 or more."""
    cosines = matched(truth, found)[2]
    hits = cosines[cosines >= 0.9]
    return float(len(hits) / found.shape[1] + len(hits) / truth.shape[1] + hits.mean())


def mean_angle(truth: Array, found: Array) -> float:
    return float(np.degrees(np.arccos(np.minimum(matched(truth, found)[2], 1))).mean())


def fit(service: Service, problem: Planted, preset: str, **params: object) -> Json:
    return service.run({"matrix_id": service.upload(problem.v), "preset": preset, **params})


def signatures(service: Service, g: Generator, rank: int) -> Outcome:
    problem = field_data.signatures(g, rank)
    job = fit(service, problem, "signatures")
    return job, signature_score(problem.w, service.factor(job, "w"))


def clusters(service: Service, problem: Planted, preset: str) -> Outcome:
    job = fit(service, problem, preset)
    found = service.factor(job, "h").argmax(axis=0)
    return job, float(normalized_mutual_info_score(problem.h.argmax(axis=0), found))


def gene_programs(service: Service, g: Generator, rank: int) -> Outcome:
    return clusters(service, field_data.gene_programs(g, rank), "gene_programs")


def topics(service: Service, g: Generator, rank: int) -> Outcome:
    return clusters(service, field_data.topics(g, rank), "topics")


def unmixing(service: Service, g: Generator, rank: int) -> Outcome:
    problem = field_data.unmixing(g, rank)
    job = fit(service, problem, "unmixing")
    return job, mean_angle(problem.w, service.factor(job, "w"))


def sources(service: Service, g: Generator, rank: int) -> Outcome:
    problem, u = field_data.sources(g, rank)
    job = fit(service, problem, "sources", uncertainty_id=service.upload(u))
    truth, found = (h / u.mean(axis=0) for h in (problem.h, service.factor(job, "h")))
    return job, float(matched(truth.T, found.T)[2].min())


def ratings(service: Service, g: Generator, rank: int) -> Outcome:
    problem = field_data.ratings(g, rank)
    job = fit(service, problem, "ratings")
    truth, seen = problem.w @ problem.h, problem.v != 0
    unseen = np.outer(seen.sum(axis=1), seen.sum(axis=0)) * (seen.toarray() == 0) > 0
    errors = (service.factor(job, "w") @ service.factor(job, "h") - truth)[unseen]
    return job, float(np.sqrt(np.mean(errors**2)) / truth[unseen].std())


CHECKS: dict[str, tuple[Callable[[Service, Generator, int], Outcome], str]] = {
    "signatures": (signatures, "score of 3"),
    "gene_programs": (gene_programs, "NMI"),
    "topics": (topics, "NMI"),
    "unmixing": (unmixing, "mean angle, in degrees"),
    "sources": (sources, "least cosine of a profile"),
    "ratings": (ratings, "error of unseen cells over that of the mean"),
}


def run(service: Service) -> None:
    table(f"The presets at planted ranks {RANKS}", "preset", "rank found", "measure", "found")
    for preset, (check, measure) in CHECKS.items():
        outcomes = [check(service, np.random.default_rng([1, rank]), rank) for rank in RANKS]
        ranks = ", ".join(str(job["result"]["rank"]) for job, _ in outcomes)
        row(f"`{preset}`", ranks, measure, ", ".join(f"{value:.2f}" for _, value in outcomes))
