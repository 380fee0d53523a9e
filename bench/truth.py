"""How often the answer is the true one: ranks, parts and intervals on generated problems."""

import numpy as np

from bench import planted_presets
from bench.planted import KINDS, Planted, matched, planted
from bench.report import row, table, timed
from bench.service import Json, Service, serving

RANKS = (3, 4, 6, 8, 10, 12, 15, 18, 21, 25)


def request_for(service: Service, problem: Planted, **params: object) -> Json:
    return {"matrix_id": service.upload(problem.v), **problem.params, **params}


def searched(service: Service, problem: Planted) -> tuple[int, int, float]:
    """The rank that is found, the runs that took, and its time over that of one fit there."""
    request = request_for(service, problem)
    seconds, job = timed(lambda: service.run(request | {"rank": "auto"}))
    rank = job["result"]["rank"]
    singles = [timed(lambda: service.run(request | {"rank": rank}))[0] for _ in range(3)]
    return rank, job["progress"]["runs"], seconds / float(np.median(singles))


def ranks(service: Service) -> None:
    title = f"rank=auto at planted ranks {RANKS}"
    table(title, "noise", "exact", "most off", "most runs", "time in single fits: median, most")
    for kind in KINDS:
        found, runs, cost = np.transpose([searched(service, planted(kind, r, 0)) for r in RANKS])
        off = np.abs(found - RANKS)
        exact = np.mean(off == 0)
        times = f"{np.median(cost):.0f}, {cost.max():.0f}"
        row(kind, f"{exact:.0%}", int(off.max()), int(runs.max()), times)


def outliers(service: Service) -> None:
    table("The least cosine of a part, with 1% of the cells times 30", "rank", "plain", "robust")
    for rank in (3, 10, 25):
        problem = planted("1% outliers", rank, 1)
        request = request_for(service, problem, rank=rank)
        jobs = [service.run(request | {"robust": robust}) for robust in (False, True)]
        plain, robust = (matched(problem.w, service.factor(job, "w"))[2].min() for job in jobs)
        row(rank, f"{plain:.3f}", f"{robust:.4f}")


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


def intervals(service: Service) -> None:
    table("Coverage of the 90% intervals of 50 fits, at ranks 3, 6 and 12", "noise", "W", "H")
    for kind in KINDS:
        shares = np.array([coverage(service, planted(kind, rank, 2), 50) for rank in (3, 6, 12)])
        row(kind, *(", ".join(f"{share:.0%}" for share in column) for column in shares.T))


def run() -> None:
    with serving() as service:
        ranks(service)
        outliers(service)
        intervals(service)
    # The runs of a job share its prepared matrix, as by default. Each job has its own upload.
    with serving(cache_bytes=str(1 << 28)) as service:
        planted_presets.run(service)
