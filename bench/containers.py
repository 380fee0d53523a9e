"""Compose projects on the images that scripts/stand-in-images.sh makes."""

import http.client
import os
import shutil
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import TypeVar

from bench.service import TARGET, Service

IMAGES = {"BUILD_IMAGE": "nmf-stand-in-rust", "RUNTIME_IMAGE": "nmf-stand-in-debian"}
COMPOSE = ["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]

T = TypeVar("T")


def docker(*arguments: str) -> str:
    return subprocess.check_output(["docker", *arguments], cwd=TARGET.parent, text=True).strip()


def build_image(tag: str, **arguments: str) -> None:
    """From the project's Dockerfile."""
    given = [f"--build-arg={name}={value}" for name, value in (IMAGES | arguments).items()]
    docker("build", "--network=host", f"--tag={tag}", *given, ".")


def eventually(check: Callable[[], T]) -> T:
    for _ in range(1200):
        with suppress(OSError, RuntimeError, http.client.HTTPException):
            if found := check():
                return found
        time.sleep(0.1)
    raise AssertionError("it never happened")


@contextmanager
def project(
    file: str, variables: dict[str, str], *options: str
) -> Iterator[tuple[Callable[..., str], Service]]:
    """Brings it up. Gives a way to run compose on it, and its API."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = str(probe.getsockname()[1])

    def compose(*arguments: str) -> str:
        command = [*COMPOSE, "--project-name=nmf-test", f"--file={file}", *arguments]
        given = os.environ | variables | {"NMF_PORT": port}
        return subprocess.check_output(command, cwd=TARGET.parent, env=given, text=True)

    service = Service(f"http://127.0.0.1:{port}")
    try:
        compose("up", "--detach", *options)
        with closing(service.connection):
            eventually(lambda: service.get("/readyz"))
            yield compose, service
    finally:
        compose("down", "--volumes")
