"""Workers on PostgreSQL: how a survey spreads over them, and how fast the queue is."""

import socket
import statistics
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from bench.load import TINY, burst, drain
from bench.report import row, table, timed
from bench.service import TARGET, data_directory, serving_from

CLAIMS = 5000


@contextmanager
def postgres() -> Iterator[str]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = str(probe.getsockname()[1])
    script = TARGET.parent / "scripts" / "test-postgres.sh"
    # /var/tmp is on a disk, and the user that PostgreSQL runs as can reach it.
    with tempfile.TemporaryDirectory(dir="/var/tmp") as directory:
        subprocess.check_call([script, "start", directory, port])
        try:
            yield f"postgres://postgres@127.0.0.1:{port}/postgres"
        finally:
            subprocess.check_call([script, "stop", directory, port])


def run() -> None:
    rng = np.random.default_rng(0)
    v = rng.poisson(5 * rng.gamma(0.5, size=(2000, 8)) @ rng.gamma(0.5, size=(8, 500)))
    with postgres() as url, data_directory() as directory:
        shared = {"database_url": url, "storage_url": f"file://{directory}/objects"}

        @contextmanager
        def workers(count: int, **settings: str) -> Iterator[None]:
            with ExitStack() as stack:
                for _ in range(count):
                    stack.enter_context(
                        serving_from(directory, "release", "worker", None, **shared, **settings)
                    )
                yield

        with serving_from(directory, "release", "serve", None, workers="0", **shared) as api:
            request = {"matrix_id": api.upload(v), "ranks": "5..10", "restarts": 5, "loss": "kl"}
            times: dict[int, list[float]] = {1: [], 2: []}
            for count in (1, 2) * 3:
                with workers(count, threads="1", cache_bytes=str(2**30)):
                    times[count].append(timed(lambda: api.run(request))[0])
            one, two = map(statistics.median, times.values())
            table("Seconds for a survey of 48 runs", "one worker", "two workers", "speed-up")
            row(f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}×")

            table("A second", "workers", "jobs submitted", "jobs claimed and finished")
            for count in (1, 2):
                submitted = burst(api.url, CLAIMS, TINY, wait=False)
                with workers(count, workers="4"):
                    row(count, f"{submitted:.0f}", f"{CLAIMS / timed(lambda: drain(api))[0]:.0f}")
