"""nmf-torch, torchnmf and plain PyTorch on the GPU. This runs in an environment of its own, and its
answer is JSON on the last line. Imports, sending V and a first fit to warm up are not timed."""

import json
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import nmf
import numpy as np
import torch
import torchnmf

DEVICE = "cuda"
STARTS = 3
Tensor = Any


def seconds(work: Callable[[], object]) -> float:
    torch.cuda.synchronize()
    began = time.perf_counter()
    work()
    torch.cuda.synchronize()
    return time.perf_counter() - began


def by_nmf_torch(algo: str, v: Tensor, rank: int, seed: int) -> tuple[Tensor, Tensor]:
    w, h, _ = nmf.run_nmf(v, rank, "random", algo=algo, random_state=seed, use_gpu=True)
    return torch.tensor(w, device=DEVICE), torch.tensor(h, device=DEVICE)


def by_torchnmf(v: Tensor, rank: int, seed: int) -> tuple[Tensor, Tensor]:
    torch.manual_seed(seed)
    model = torchnmf.nmf.NMF(v.shape, rank).to(DEVICE)
    model.fit(v, beta=2)
    return model.H.detach(), model.W.detach().T


def one_start(fit: Callable[[int], tuple[Tensor, Tensor]], v: Tensor) -> dict[str, float]:
    """The mean seconds and median error of a start, which ends by the peer's default rule."""
    fit(STARTS)
    fits: list[tuple[Tensor, Tensor]] = []
    took = seconds(lambda: fits.extend(map(fit, range(STARTS))))
    errors = [float((v - w @ h).double().norm() / v.double().norm()) for w, h in fits]
    return {"seconds": took / STARTS, "error": statistics.median(errors)}


def least_squares(v: Tensor, rank: int) -> dict[str, dict[str, float]]:
    peers: dict[str, Callable[[int], tuple[Tensor, Tensor]]] = {
        f"nmf-torch `{algo}`": partial(by_nmf_torch, algo, v, rank)
        for algo in ("halsvar", "hals", "mu")
    }
    peers["torchnmf"] = partial(by_torchnmf, v, rank)
    return {name: one_start(fit, v) for name, fit in peers.items()}


def batched_kl(v: Tensor, rank: int, runs: int) -> float:
    """The seconds of one multiplicative update of both factors, for all runs."""
    w, h = (torch.rand(runs, lines, rank, device=DEVICE) for lines in v.shape)

    def iterate(times: int) -> None:
        for _ in range(times):
            w.mul_((v / (w @ h.mT)) @ h / h.sum(1, keepdim=True))
            h.mul_((v / (w @ h.mT)).mT @ w / w.sum(1, keepdim=True))

    iterate(5)
    return seconds(lambda: iterate(50)) / 50


if __name__ == "__main__":
    case, file, *numbers = sys.argv[1:]
    # The peers get the tensor cores too.
    torch.backends.cuda.matmul.allow_tf32 = True
    matrix = torch.tensor(np.load(file), dtype=torch.float32, device=DEVICE)
    cases: dict[str, Callable[..., object]] = {"least_squares": least_squares, "kl": batched_kl}
    print("\n" + json.dumps(cases[case](matrix, *map(int, numbers))))
