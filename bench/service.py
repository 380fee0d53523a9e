"""The binary in a data directory of its own, and a client for it."""

import http.client
import io
import json
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

TARGET = Path(__file__).resolve().parent.parent / "target"

Json = dict[str, Any]
Array = NDArray[np.floating[Any]]
# A NumPy array or a SciPy sparse one. SciPy has no type annotations.
Matrix = Any


class Service:
    def __init__(self, address: str, pid: int) -> None:
        self.connection = http.client.HTTPConnection(address)
        self.pid = pid

    def send(self, method: str, path: str, body: bytes | None = None, wait: bool = False) -> bytes:
        self.connection.request(method, path, body, {"Prefer": "wait=600"} if wait else {})
        response = self.connection.getresponse()
        content = response.read()
        if response.status >= 400:
            raise RuntimeError(f"{method} {path}: {content.decode()}")
        return content

    def upload(self, matrix: Matrix) -> str:
        file = io.BytesIO()
        if scipy.sparse.issparse(matrix):
            scipy.sparse.save_npz(file, matrix, compressed=False)
        else:
            np.save(file, matrix)
        return str(json.loads(self.send("POST", "/matrices", file.getvalue()))["id"])

    def submit(self, request: Json, wait: bool = False) -> Json:
        job: Json = json.loads(self.send("POST", "/jobs", json.dumps(request).encode(), wait))
        return job

    def run(self, request: Json) -> Json:
        job = self.submit(request, wait=True)
        if job["status"] != "succeeded":
            raise RuntimeError(f"the job is {job['status']}: {job['error']}")
        return job

    def download(self, job: Json) -> list[bytes]:
        """W and H, as .npy files."""
        return [self.send("GET", f"{job['links'][name]}?format=npy") for name in "wh"]

    def trace(self, job: Json) -> list[Json]:
        return list(json.loads(self.send("GET", job["links"]["trace"]))["points"])

    def seconds_per_iteration(self, request: Json, iterations: int) -> float:
        """The median, which leaves out the start and the final measurement."""
        job = self.run({**request, "tol": 0, "max_iterations": iterations})
        return float(np.median(np.diff([point["seconds"] for point in self.trace(job)[:-1]])))

    def peak_bytes(self) -> int:
        status = Path(f"/proc/{self.pid}/status").read_text()
        return 1024 * int(status.split("VmHWM:")[1].split()[0])


@contextmanager
def data_directory() -> Iterator[Path]:
    """On the project's disk: the system's temporary directory may be in memory."""
    with tempfile.TemporaryDirectory(dir=TARGET) as directory:
        yield Path(directory)


@contextmanager
def serving_from(directory: Path, profile: str = "release") -> Iterator[Service]:
    log = directory / "log"
    command = [
        TARGET / profile / "nmf",
        "serve",
        "--listen",
        "127.0.0.1:0",
        "--data-dir",
        directory,
    ]
    with (
        log.open("w") as stderr,
        subprocess.Popen(list(map(str, command)), stderr=stderr) as process,
    ):
        try:
            while "\n" not in log.read_text() and process.poll() is None:
                time.sleep(0.01)
            url = json.loads(log.read_text().splitlines()[0])["fields"]["url"]
            service = Service(url.removeprefix("http://"), process.pid)
            with closing(service.connection):
                yield service
        finally:
            process.terminate()


@contextmanager
def serving(profile: str = "release") -> Iterator[Service]:
    with data_directory() as directory, serving_from(directory, profile) as service:
        yield service
