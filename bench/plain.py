"""Jobs as users send them, beside the first release."""

import json
import os
import statistics
from pathlib import Path

from bench.cases import cases
from bench.headline import round_trip
from bench.load import CLIENTS, burst
from bench.report import row, settle, table, timed
from bench.service import Json, Service, serving

PROFILES = ("first-release", "release")
SEEDS = range(7)
REQUIRED_SPEED_UP = 2
MOST_WORSE = 0.0005


def default_path() -> bool:
    table(
        "Seconds (iterations) with only a rank given",
        *("case", "first release", "ours", "speed-up", "our error against its"),
    )
    ratios, excesses = [], []
    with serving(PROFILES[0]) as first, serving(PROFILES[1]) as ours:
        for case in cases():
            uploads = [(service, service.upload(case.v)) for service in (first, ours)]
            # In turns, because a shared machine's speed drifts.
            turns = [
                [round_trip(each, case, {"matrix_id": v, "seed": seed}) for each, v in uploads]
                for seed in SEEDS
            ]
            seconds, iterations, errors = (
                [statistics.median(getattr(turn[at], name) for turn in turns) for at in (0, 1)]
                for name in ("seconds", "iterations", "error")
            )
            ratios.append(seconds[0] / seconds[1])
            excesses.append(errors[1] / errors[0] - 1)
            times = (
                f"{time:.3f} ({count})" for time, count in zip(seconds, iterations, strict=True)
            )
            row(case.name, *times, f"{ratios[-1]:.1f}×", f"{excesses[-1]:+.3%}")
    mean = statistics.geometric_mean(ratios)
    print(f"\nGeometric mean {mean:.2f}×.")
    return mean >= REQUIRED_SPEED_UP and max(excesses) <= MOST_WORSE


def seconds_for(service: Service, request: Json) -> float:
    settle()
    return timed(lambda: service.run(request))[0]


def restarts() -> bool:
    if not (root := os.environ.get("NMF_TEST_DATA")):
        print("\nThe restarts are skipped: NMF_TEST_DATA is unset.")
        return True
    table("Seconds for 100 restarts", "file", "rank", "first release", "ours", "speed-up")
    ratios, cache = [], str(1 << 30)
    with (
        serving(PROFILES[0], cache_bytes=cache) as first,
        serving(PROFILES[1], cache_bytes=cache) as ours,
    ):
        for name, rank in (("bench/bbcsport.mtx", 10), ("files/Samples_SBS.txt", 5)):
            file, request = (Path(root) / name).read_bytes(), {"rank": rank, "restarts": 100}
            uploads = [
                (service, json.loads(service.send("POST", "/matrices", file))["id"])
                for service in (first, ours)
            ]
            turns = [
                [
                    seconds_for(each, {**request, "matrix_id": v, "seed": seed})
                    for each, v in uploads
                ]
                for seed in SEEDS
            ]
            before, now = map(statistics.median, zip(*turns, strict=True))
            ratios.append(before / now)
            row(Path(name).name, rank, f"{before:.2f}", f"{now:.2f}", f"{ratios[-1]:.1f}×")
    return bool(min(ratios) >= REQUIRED_SPEED_UP)


def small_jobs() -> bool:
    table(f"Small jobs a second from {CLIENTS} clients", "first release", "ours", "speed-up")
    with serving(PROFILES[0]) as first, serving(PROFILES[1]) as ours:
        turns = [[burst(each.url, 1500) for each in (first, ours)] for _ in SEEDS]
    before, now = map(statistics.median, zip(*turns, strict=True))
    row(f"{before:.0f}", f"{now:.0f}", f"{now / before:.1f}×")
    return bool(now >= REQUIRED_SPEED_UP * before)
