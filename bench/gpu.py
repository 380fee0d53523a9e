"""The GPU back end, beside our CPU path and the peers on the same card."""

import json
import subprocess
from typing import Any

import numpy as np
import scipy.sparse

from bench.report import Unavailable, row, table, timed
from bench.service import TARGET, Array, Json, Matrix, Service, data_directory, serving

DEVICES = ("gpu", "cpu")
STARTS = 100


def counts(cells: int, genes: int, rank: int, mean: float) -> Array:
    """Poisson counts from overlapping programs on a background, with uneven depths and levels."""
    rng = np.random.default_rng(0)
    usages = rng.gamma(0.3, 1, (cells, rank)) * rng.lognormal(0, 0.4, (cells, 1))
    programs = (rng.gamma(0.2, 1, (rank, genes)) + 0.1) * rng.lognormal(0, 1, genes)
    programs *= mean / (usages.mean(0) @ programs).mean()
    blocks = np.array_split(usages, 50)
    return np.vstack([rng.poisson(block @ programs).astype(np.float32) for block in blocks])


def scene(pixels: int, bands: int) -> Array:
    """Eighty parts of falling strength, with a tenth of noise."""
    rng = np.random.default_rng(0)
    parts = rng.random((80, bands), np.float32) ** 3
    parts /= np.sqrt(np.arange(1, 81, dtype=np.float32))[:, None]
    v: Array = rng.random((pixels, 80), np.float32) ** 3 @ parts
    v *= np.abs(1 + 0.1 * rng.standard_normal(v.shape, np.float32))
    return v


def peers(case: str, v: Array, *numbers: int) -> Any:  # noqa: ANN401
    with data_directory() as directory:
        np.save(directory / "v.npy", v)
        python, script = TARGET / "gpu-peers/bin/python", TARGET.parent / "bench/gpu_peers.py"
        command = list(map(str, [python, script, case, directory / "v.npy", *numbers]))
        return json.loads(subprocess.check_output(command).splitlines()[-1])


def round_trip(service: Service, v: Matrix, request: Json) -> tuple[float, Json]:
    """Seconds to the factors, with the job. V is uploaded anew, so that the card lacks it."""
    request = request | {"matrix_id": service.upload(v)}

    def fetch() -> Json:
        job = service.run(request)
        service.download(job)
        return job

    return timed(fetch)


def report(case: str, unit: str, times: list[float], jobs: list[Json]) -> None:
    """Prints the row of the GPU's and the CPU's times, and how far their errors differ."""
    gpu, cpu = (job["result"]["relative_error"] for job in jobs)
    figures = (f"{time:.3g} {unit}" for time in times)
    row(case, *figures, f"{times[1] / times[0]:.1f}×", f"{gpu / cpu - 1:+.3%}")


def study(service: Service) -> None:
    v = counts(100_000, 2000, 20, 0.15)
    v /= np.maximum(v.std(0), 1e-6)
    sparse, request = scipy.sparse.csr_array(v), {"rank": 20, "restarts": STARTS}
    trips = [round_trip(service, sparse, request | {"device": each}) for each in DEVICES]
    times, jobs = [time for time, _ in trips], [job for _, job in trips]
    report("100 starts on 100000×2000", "s", times, jobs)
    error, found = jobs[0]["result"]["relative_error"], peers("least_squares", v, 20)
    for name, peer in found.items():
        time, apart = STARTS * peer["seconds"], peer["error"] / error - 1
        row(f"the same by {name}", f"{time:.3g} s", "", "", f"{apart:+.3%}")


def sparse_fit(service: Service) -> None:
    v = scipy.sparse.csr_array(counts(5000, 40_000, 20, 0.235))
    request = {"rank": 20, "init": "random", "tol": 0, "max_iterations": 20}
    jobs = [round_trip(service, v, request | {"device": each})[1] for each in DEVICES]
    times = [job["result"]["seconds"] for job in jobs]
    case = f"20 iterations on 5000×40000 with {v.nnz / 1e6:.0f}M entries, solving"
    report(case, "s", times, jobs)


def dense_fit(service: Service) -> None:
    request = {"matrix_id": service.upload(scene(50_000, 10_000)), "rank": 50}
    jobs = [service.run(request | {"device": each}) for each in DEVICES]
    times = [1e3 * service.median_iteration(job) for job in jobs]
    case = "dense 50000×10000 at rank 50, an iteration"
    report(case, "ms", times, jobs)


def kl_study(service: Service) -> None:
    v, (few, many) = counts(10_000, 96, 24, 30), (20, 520)
    request = {"rank": 24, "restarts": STARTS, "loss": "kl", "tol": 0}
    times, jobs = [], []
    for device in DEVICES:
        # The difference leaves out what surrounds the iterations. The first job compiles kernels.
        _, (short, _), (long, job) = (
            round_trip(service, v, request | {"device": device, "max_iterations": iterations})
            for iterations in (1, few, many)
        )
        times.append(1e3 * (long - short) / (many - few))
        jobs.append(job)
    report("100 KL starts on 10000×96, an iteration", "ms", times, jobs)
    peer = 1e3 * float(peers("kl", v, 24, STARTS))
    row("the same by batched PyTorch", f"{peer:.3g} ms", "", "", "")


def run() -> None:
    devices = subprocess.check_output([TARGET / "release/nmf", "devices"], text=True)
    print(f"\n{devices.strip()}")
    if "passed its self-check" not in devices:
        raise Unavailable("it needs a GPU that passes its self-check")
    table("On a GPU", "case", "GPU", "CPU", "speed-up", "difference in the error")
    for case in (study, sparse_fit, dense_fit, kl_study):
        with serving(gpus="0") as service:
            # This waits for the self-check, which a running service has behind it.
            service.run({"matrix": [[1, 2], [3, 4]], "rank": 1, "device": "gpu"})
            case(service)
