"""What `sum_to_one` and missing cells cost, beside the plain fit."""

import statistics

import numpy as np

from bench.cases import Case, cases
from bench.headline import round_trip
from bench.report import row, table
from bench.service import Service, serving


def with_sums(service: Service, case: Case) -> list[tuple[float, float]]:
    matrix_id = service.upload(case.v)

    def seconds(seed: int, sums: str) -> float:
        request = {"matrix_id": matrix_id, "seed": seed, "sum_to_one": sums}
        return round_trip(service, case, request).seconds

    return [(seconds(seed, "none"), seconds(seed, "h_columns")) for seed in range(7)]


def with_gaps(service: Service, case: Case) -> list[tuple[float, float]]:
    gapped = np.where(np.random.default_rng(0).random(case.v.shape) < 0.3, np.nan, case.v)
    ids = service.upload(case.v), service.upload(gapped)

    def seconds(matrix_id: str) -> float:
        return service.seconds_per_iteration({"matrix_id": matrix_id, "rank": 20}, 30)

    return [(seconds(ids[0]), seconds(ids[1])) for _ in range(5)]


def run() -> None:
    table("Milliseconds", "case", "what", "plain", "with it", "ratio")
    checks = [
        (("jasper", "spectra"), "a job with `sum_to_one=h_columns`", with_sums),
        (("orl", "mixtures"), "an iteration at rank 20, 30% missing", with_gaps),
    ]
    all_cases = list(cases())
    with serving() as service:
        for names, what, measure in checks:
            case = next(case for case in all_cases if case.name in names)
            plain, harder = map(statistics.median, zip(*measure(service, case), strict=True))
            times = (f"{1e3 * seconds:.1f}" for seconds in (plain, harder))
            row(case.name, what, *times, f"{harder / plain:.1f}×")
