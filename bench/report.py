"""Timing, and Markdown tables."""

import statistics
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


class Unavailable(Exception):
    """A part cannot be measured here. The message says what it needs."""


def timed(work: Callable[[], T]) -> tuple[float, T]:
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def settle() -> None:
    """OpenBLAS's threads spin for a while after a call, on the cores that come next."""
    time.sleep(0.3)


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def table(title: str, *columns: str) -> None:
    print(f"\n{title}\n")
    row(*columns)
    print("|---" * len(columns) + "|")


def summarise(speed_ups: list[float]) -> None:
    """The sentence that goes under a table of speed-ups."""
    if not speed_ups:
        raise RuntimeError("no data set gave two times to compare")
    print(
        f"\nThe geometric mean of the {len(speed_ups)} speed-ups is "
        f"{statistics.geometric_mean(speed_ups):.1f}×, "
        f"and they range from {min(speed_ups):.1f}× to {max(speed_ups):.1f}×."
    )
