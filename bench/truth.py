"""How often the answer is the true one: ranks, parts and intervals on generated problems."""

import numpy as np

from bench import planted_presets, presets
from bench.planted import KINDS, Planted, matched, planted
from bench.report import row, table, timed
from bench.service import Json, Service, serving

RANKS = (3, 4, 6, 8, 10, 12, 15, 18, 21, 25)
EXACT_SHARE, MOST_OFF, MOST_FITS = 0.9, 2, 60
LEAST_COSINE = 0.98
LEAST_COVERAGE = 0.8


def request_for(service: Service, problem: Planted, **params: object) -> Json:
    return {"matrix_id": service.upload(problem.v), **problem.params, **params}


def searched(service: Service, problem: Planted) -> tuple[int, int, float]:
    """The rank that is found, the runs that took, and its time over that of one fit there."""
    request = request_for(service, problem)
    seconds, job = timed(lambda: service.run(request | {"rank": "auto"}))
    rank = job["result"]["rank"]
    singles = [timed(lambda: service.run(request | {"rank": rank}))[0] for _ in range(3)]
    return rank, job["progress"]["runs"], seconds / float(np.median(singles))


def ranks(service: Service) -> bool:
    title = f"rank=auto at planted ranks {RANKS}"
    table(title, "noise", "exact", "most off", "most runs", "time in single fits: median, most")
    row("target", f"{EXACT_SHARE:.0%}", MOST_OFF, "", MOST_FITS)
    met = True
    for kind in KINDS:
        found, runs, cost = np.transpose([searched(service, planted(kind, r, 0)) for r in RANKS])
        off = np.abs(found - RANKS)
        exact = np.mean(off == 0)
        times = f"{np.median(cost):.0f}, {cost.max():.0f}"
        row(kind, f"{exact:.0%}", int(off.max()), int(runs.max()), times)
        met &= bool(exact >= EXACT_SHARE and off.max() <= MOST_OFF and cost.max() <= MOST_FITS)
    return met


def outliers(service: Service) -> bool:
    table("The least cosine of a part, with 1% of the cells times 30", "rank", "plain", "robust")
    row("target", "", LEAST_COSINE)
    met = True
    for rank in (3, 10, 25):
        problem = planted("1% outliers", rank, 1)
        request = request_for(service, problem, rank=rank)
        jobs = [service.run(request | {"robust": robust}) for robust in (False, True)]
        plain, robust = (matched(problem.w, service.factor(job, "w"))[2].min() for job in jobs)
        row(rank, f"{plain:.3f}", f"{robust:.4f}")
        met &= bool(robust >= LEAST_COSINE)
    return met


def coverage(service: Service, problem: Planted, fits: int) -> list[float]:
    """The shares of the true W and H that lie within their 90% intervals."""
    job = service.run(request_for(service, problem, rank=len(problem.h), bootstrap=fits))
    w = service.factor(job, "w")
    order = matched(w, problem.w)[1]
    scale = np.linalg.norm(w, axis=0) / np.linalg.norm(problem.w[:, order], axis=0)
    truth = {"w": problem.w[:, order] * scale, "h": problem.h[order] / scale[:, None]}
    shares = []
    for name, true in truth.items():
        low, high = (service.factor(job, name, f"&quantile={share}") for share in (0.05, 0.95))
        # Multiplicative updates never reach zero.
        slack = 1e-6 * true.mean()
        shares.append(float(np.mean((low - slack <= true) & (true <= high + slack))))
    return shares


def intervals(service: Service) -> bool:
    table("Coverage of the 90% intervals of 50 fits, at ranks 3, 6 and 12", "noise", "W", "H")
    row("target", f"{LEAST_COVERAGE:.0%}", f"{LEAST_COVERAGE:.0%}")
    met = True
    for kind in KINDS:
        shares = np.array([coverage(service, planted(kind, rank, 2), 50) for rank in (3, 6, 12)])
        row(kind, *(", ".join(f"{share:.0%}" for share in column) for column in shares.T))
        met &= bool(shares.min() >= LEAST_COVERAGE)
    return met


def run() -> bool:
    with serving() as service:
        met = [part(service) for part in (ranks, outliers, intervals)]
    # The runs of a job share its prepared matrix, as by default. Each job has its own upload.
    with serving(cache_bytes=str(1 << 28)) as service:
        return all([*met, planted_presets.run(service), presets.run(service)])
