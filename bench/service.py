"""The binary in a data directory of its own, and a client for it."""

import http.client
import io
import json
import os
import re
import select
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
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


def as_file(matrix: Matrix) -> bytes:
    """An .npy file, or an .npz file for a sparse matrix."""
    file = io.BytesIO()
    if scipy.sparse.issparse(matrix):
        scipy.sparse.save_npz(file, matrix, compressed=False)
    else:
        np.save(file, matrix)
    return file.getvalue()


def succeeded(job: Json) -> Json:
    if job["status"] != "succeeded":
        raise RuntimeError(f"the job is {job['status']}: {job['error']}")
    return job


class Service:
    """One connection, and so for one thread."""

    def __init__(self, url: str, pid: int = 0) -> None:
        self.url = url
        self.connection = http.client.HTTPConnection(url.removeprefix("http://"))
        self.pid = pid
        self.key: str | None = None

    def send(
        self,
        method: str,
        path: str,
        body: bytes | None = None,
        wait: bool = False,
        headers: dict[str, str] | None = None,
    ) -> bytes:
        # An idle connection has something to read only if the service has closed it.
        if self.connection.sock and select.select([self.connection.sock], [], [], 0)[0]:
            self.connection.close()
        try:
            prefer = {"Prefer": "wait=600"} if wait else {}
            key = {"Authorization": f"Bearer {self.key}"} if self.key else {}
            self.connection.request(method, path, body, prefer | key | (headers or {}))
            response = self.connection.getresponse()
            content = response.read()
        except (OSError, http.client.HTTPException):
            self.connection.close()
            raise
        if response.status >= 400:
            raise RuntimeError(f"{method} {path}: {content.decode()}")
        return content

    def get(self, path: str, wait: bool = False) -> Json:
        answer: Json = json.loads(self.send("GET", path, wait=wait))
        return answer

    def jobs(self, query: str = "") -> Iterator[Json]:
        cursor = ""
        while True:
            page = self.get(f"/jobs?limit=1000{query}{cursor}")
            yield from page["items"]
            if not page["next_cursor"]:
                return
            cursor = f"&cursor={page['next_cursor']}"

    def upload(self, matrix: Matrix) -> str:
        return str(json.loads(self.send("POST", "/matrices", as_file(matrix)))["id"])

    def submit(self, request: Json, wait: bool = False) -> Json:
        job: Json = json.loads(self.send("POST", "/jobs", json.dumps(request).encode(), wait))
        return job

    def run(self, request: Json) -> Json:
        return succeeded(self.submit(request, wait=True))

    def run_file(self, file: bytes, query: str) -> Json:
        """Sends the matrix and the parameters in one request."""
        return succeeded(json.loads(self.send("POST", f"/jobs?{query}", file, wait=True)))

    def download(self, job: Json) -> list[bytes]:
        """W and H, as .npy files."""
        return [self.send("GET", f"{job['links'][name]}?format=npy") for name in "wh"]

    def factor(self, job: Json, name: str, query: str = "") -> Array:
        """`name` is one of the job's links: w, h or matrix."""
        file = self.send("GET", f"{job['links'][name]}?format=npy{query}")
        return np.asarray(np.load(io.BytesIO(file)))

    def trace(self, job: Json) -> list[Json]:
        return list(json.loads(self.send("GET", job["links"]["trace"]))["points"])

    def seconds_per_iteration(self, request: Json, iterations: int) -> float:
        return self.median_iteration(self.run({**request, "tol": 0, "max_iterations": iterations}))

    def median_iteration(self, job: Json) -> float:
        """Its seconds, which leave out the start and the final measurement."""
        return float(np.median(np.diff([point["seconds"] for point in self.trace(job)[:-1]])))

    def peak_bytes(self) -> int:
        return self.memory("VmHWM")

    def memory(self, field: str) -> int:
        status = Path(f"/proc/{self.pid}/status").read_text()
        return 1024 * int(status.split(f"{field}:")[1].split()[0])


@contextmanager
def data_directory() -> Iterator[Path]:
    """On the project's disk: the system's temporary directory may be in memory."""
    with tempfile.TemporaryDirectory(dir=TARGET) as directory:
        yield Path(directory)


@contextmanager
def serving_from(
    directory: Path,
    profile: str = "release",
    role: str = "serve",
    cgroup: Path | None = None,
    log: str | None = None,
    **settings: str,
) -> Iterator[Service]:
    """`settings` are variables without their NMF_. `role` may also be `worker`."""
    # Without the cache, no job is quicker for an earlier one's sake.
    defaults = {"listen": "127.0.0.1:0", "metrics_listen": "127.0.0.1:0", "cache_bytes": "0"}
    settings = defaults | {"data_dir": str(directory)} | settings
    variables = os.environ | {f"NMF_{name.upper()}": value for name, value in settings.items()}
    variables |= {"RUST_LOG": log} if log else {}
    command = [str(TARGET / profile / "nmf"), role]
    if cgroup:
        command = ["sh", "-c", 'echo $$ > "$0/cgroup.procs" && exec "$@"', str(cgroup), *command]
    with (
        tempfile.NamedTemporaryFile("w", dir=directory, suffix=".log") as file,
        subprocess.Popen(command, stderr=file, env=variables) as process,
    ):
        try:
            while not (url := re.search('"url":"(.*?)"', text := Path(file.name).read_text())):
                if process.poll() is not None:
                    raise RuntimeError(f"the service did not start: {text}")
                time.sleep(0.01)
            service = Service(url[1], process.pid)
            with closing(service.connection):
                yield service
        finally:
            process.terminate()


@contextmanager
def serving(profile: str = "release", **settings: str) -> Iterator[Service]:
    with (
        data_directory() as directory,
        serving_from(directory, profile, "serve", None, None, **settings) as service,
    ):
        yield service


@contextmanager
def memory_cap(most_bytes: int) -> Iterator[Path | None]:
    """A control group with a limit, for processes that this one starts, if one can be made."""
    for root, file in (
        ("/sys/fs/cgroup/memory", "memory.limit_in_bytes"),
        ("/sys/fs/cgroup", "memory.max"),
    ):
        group = Path(root) / f"nmf-test-{os.getpid()}"
        with suppress(OSError):
            group.mkdir()
        if (group / file).exists():
            (group / file).write_text(str(most_bytes))
            break
        with suppress(OSError):
            group.rmdir()
    else:
        print("No control group can be made here, so the memory cap is only a setting.")
        yield None
        return
    try:
        yield group
    finally:
        # A process that was killed leaves it only a moment later.
        while (group / "cgroup.procs").read_text():
            time.sleep(0.01)
        group.rmdir()
