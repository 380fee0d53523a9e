"""The service that runs for this process alone."""

import atexit
import contextlib
import importlib.metadata
import importlib.util
import json
import os
import shutil
import subprocess
import threading

from ._errors import ServiceError


class PrivateService:
    """A child process that runs `nmf private`.

    It exits when its standard input closes, which happens even if this process is killed.
    """

    def __init__(self) -> None:
        # joblib shares the cores among its workers through this variable.
        threads = os.environ.get("OMP_NUM_THREADS", "")
        defaults = {"NMF_THREADS": threads} if threads.isdigit() and int(threads) else {}
        # NVIDIA's packages may lie anywhere on this interpreter's path.
        if nvidia := importlib.util.find_spec("nvidia"):
            defaults["NMF_CUDA_PATH"] = os.pathsep.join(nvidia.submodule_search_locations or [])
        # The child gets its own session, so that Ctrl-C reaches only Python, which then cancels the
        # job.
        self.process = subprocess.Popen(
            [_binary(), "private"],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=defaults | dict(os.environ),
            start_new_session=True,
        )
        assert self.process.stdout
        said = b""
        for line in self.process.stdout:
            if line.startswith(b'{"url"'):
                self.url: str = json.loads(line)["url"]
                self.key: str = json.loads(line)["key"]
                return
            said += line
        self.stop()
        raise ServiceError("unreachable", f"the service did not start: {said.decode().strip()}")

    def has_ended(self) -> bool:
        return self.process.poll() is not None

    def close_pipes(self) -> None:
        for pipe in (self.process.stdin, self.process.stdout):
            if pipe:
                pipe.close()

    def stop(self) -> None:
        self.close_pipes()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(2)


_lock = threading.Lock()
_running: PrivateService | None = None


def private() -> PrivateService:
    """Returns the private service. It is started on first use, and again if it has died."""
    global _running
    with _lock:
        if _running and _running.has_ended():
            _running.close_pipes()
            _running = None
        _running = _running or PrivateService()
        return _running


def _binary() -> str:
    if given := os.environ.get("NMF_BINARY"):
        return given
    # Prefers the binary from this package's wheel, even if its environment is not on the PATH.
    with contextlib.suppress(importlib.metadata.PackageNotFoundError):
        # In a wheel with bundled libraries, the real binary is in nmf_service.scripts and bin/nmf
        # only launches it. The reverse order finds the real one first.
        for file in sorted(importlib.metadata.files("nmf-service") or [], reverse=True):
            if file.name == "nmf" and os.access(path := str(file.locate()), os.X_OK):
                return path
    if found := shutil.which("nmf"):
        return found
    raise ServiceError(
        "unreachable", "there is no nmf binary; install the wheel, set NMF_BINARY, or give server="
    )


def _stop() -> None:
    if _running:
        _running.stop()


def _after_fork() -> None:
    """Closes the parent's pipes in a forked child, where they would keep its service alive.

    The child starts a service of its own if it needs one.
    """
    global _lock, _running
    if _running:
        _running.close_pipes()
        _running.process.returncode = 0
    _lock, _running = threading.Lock(), None


atexit.register(_stop)
os.register_at_fork(after_in_child=_after_fork)
