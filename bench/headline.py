"""Time to a target error, beside scikit-learn."""

import io
import math
import statistics
from dataclasses import dataclass

import numpy as np

from bench import peer
from bench.cases import Case, cases, note_on_data
from bench.report import row, settle, summarise, table, timed
from bench.service import Json, Service, serving

SEEDS = (0, 1, 2)


@dataclass
class Trip:
    seconds: float
    error: float


def round_trip(service: Service, case: Case, request: Json) -> Trip:
    """From the request until W and H have arrived. The error is that of the download."""
    settle()
    seconds, files = timed(lambda: service.download(service.run({**request, "rank": case.rank})))
    w, h = (np.load(io.BytesIO(file)) for file in files)
    return Trip(seconds, peer.relative_error(case.v, w, h))


def our_time(service: Service, case: Case, matrix_id: str, seed: int) -> float:
    """A run that does not reach the target error counts as taking for ever."""
    request = {"matrix_id": matrix_id, "seed": seed, "target_error": case.target_error}
    trip = round_trip(service, case, request)
    return trip.seconds if trip.error <= case.target_error else math.inf


def compared(theirs: peer.PeerTime | None, ours: float, speed_ups: list[float]) -> list[str]:
    """The cells of both times and of their ratio, which is also added to `speed_ups`."""
    times = [theirs.seconds if theirs else math.inf, ours]
    cells = [f"{time:.3f}" if time < math.inf else "not reached" for time in times]
    if math.inf in times:
        return [*cells, "–"]
    speed_ups.append(times[0] / times[1])
    return [*cells, f"{speed_ups[-1]:.1f}×"]


def run() -> None:
    table(
        f"Seconds to the target error{note_on_data()}",
        *("data", "shape", "rank", "scikit-learn", "ours", "speed-up"),
    )
    speed_ups: list[float] = []
    with serving() as service:
        for case in cases():
            matrix_id = service.upload(case.v)
            theirs = peer.best_time(case.v, case.rank, case.target_error)
            ours = statistics.median(our_time(service, case, matrix_id, seed) for seed in SEEDS)
            shape = "{}×{}".format(*case.v.shape)
            row(case.name, shape, case.rank, *compared(theirs, ours, speed_ups))
    summarise(speed_ups)
