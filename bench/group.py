"""One fit over MPI, on two containers with a network between them."""

import statistics
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from bench import large_files
from bench.containers import build_image, docker, eventually, project
from bench.report import row, table
from bench.service import Json, Service, data_directory

RANK = 20
# The containers see the same cores, and would both be bound to the first.
MPIRUN = ["mpirun", "--bind-to", "none", "-x", "NMF_THREADS=1"]


@dataclass
class Cluster:
    api: Service
    # The containers.
    machines: list[str]
    # They see it as /files.
    files: Path

    def command(self, processes: int, *arguments: str) -> list[str]:
        hosts = ",".join(["first", "second"][:processes])
        return ["docker", "exec", self.machines[0], *MPIRUN, "--host", hosts, *arguments]

    @contextmanager
    def worker(self, processes: int) -> Iterator[subprocess.Popen[bytes]]:
        command = self.command(processes, "nmf", "worker")
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as mpirun:
            try:
                yield mpirun
            finally:
                # Only once: at a second signal it leaves without ending its processes.
                subprocess.call(["docker", "exec", self.machines[0], "pkill", "mpirun"])
                mpirun.wait(60)
                eventually(lambda: not any(map(self.has_process, self.machines)))

    @staticmethod
    def has_process(machine: str) -> bool:
        command = ["docker", "exec", machine, "pgrep", "--exact", "nmf"]
        return subprocess.call(command, stdout=subprocess.DEVNULL) == 0

    def of_process(self, place: int, file: str, field: str) -> int:
        """A number from its folder in /proc."""
        script = f"grep '^{field}:' /proc/$(pgrep --oldest --exact nmf)/{file}"
        return int(docker("exec", self.machines[place], "sh", "-c", script).split()[1])

    def read(self, name: str) -> Json:
        """The matrix of one of the files, stored in blocks."""
        with self.worker(1):
            request = {"source": f"/files/{name}", "stream": True, "rank": 1, "max_iterations": 0}
            matrix: Json = self.api.run(request)["matrix"]
        return matrix


@contextmanager
def cluster() -> Iterator[Cluster]:
    build_image("nmf-service-mpi", FEATURES="mpi")
    machine = ["--tag=nmf-service-machine", "--file=bench/group.Dockerfile", "."]
    docker("build", "--network=host", *machine)
    with (
        data_directory() as files,
        project("bench/group.compose.yml", {"NMF_FILES": str(files)}) as (compose, api),
    ):
        yield Cluster(
            api, [compose("ps", "-q", name).strip() for name in ("first", "second")], files
        )


def measured(group: Cluster, processes: int, request: Json) -> tuple[Json, float, list[int]]:
    """A job's result, the seconds of an iteration, and each process's peak bytes."""
    with group.worker(processes):
        job = group.api.run(request)
        peaks = [1024 * group.of_process(place, "status", "VmHWM") for place in range(processes)]
    at = [point["seconds"] for point in group.api.trace(job)]
    return job["result"], statistics.median(b - a for a, b in zip(at, at[1:], strict=False)), peaks


def run() -> None:
    table(
        f"Rank {RANK} on one thread to a process",
        *("matrix", "loss", "one process, s", "two", "speed-up", "of an iteration"),
        *("peak MB, one", "two", "difference in the error"),
    )
    with cluster() as group:
        large_files.counts(group.files / "sparse", 100_000, 20_000, 1200, RANK)
        large_files.mixtures(group.files / "dense", 50_000, 4000, RANK)
        for name in ("sparse", "dense"):
            matrix = group.read(name)
            for loss in ("frobenius", "kl"):
                request = {"matrix_id": matrix["id"], "rank": RANK, "loss": loss}
                request |= {"tol": 0, "max_iterations": 15} if loss == "kl" else {}
                # In turns, because a shared machine's speed drifts.
                turns = [[measured(group, count, request) for count in (1, 2)] for _ in range(3)]
                (one, step, peak), (two, steps, peaks) = (
                    sorted(runs, key=lambda run: run[0]["seconds"])[1]
                    for runs in zip(*turns, strict=True)
                )
                speed_up = one["seconds"] / two["seconds"]
                row(
                    f"{name}, {matrix['bytes'] / 1e6:.0f} MB",
                    loss,
                    *(f"{each['seconds']:.2f} ({each['iterations']})" for each in (one, two)),
                    *(f"{ratio:.2f}×" for ratio in (speed_up, step / steps)),
                    *(", ".join(f"{size / 1e6:.0f}" for size in each) for each in (peak, peaks)),
                    f"{abs(one['relative_error'] - two['relative_error']):.0e}",
                )
