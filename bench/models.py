"""The KL loss beside scikit-learn, and the rank survey beside R's NMF package."""

import io
import os
import shutil
import subprocess
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.decomposition import NMF

from bench.cases import read, real_data, topic_counts
from bench.report import Unavailable, row, settle, table, timed
from bench.service import Array, Json, Matrix, Service, serving

KL_RANK = 10

R_SURVEY = """
suppressMessages(library(NMF))
v <- as.matrix(read.delim(commandArgs(TRUE)[1], skip = 2)[, -(1:2)])
v <- v[, colSums(is.na(v)) == 0]
cores <- paste0("p", parallel::detectCores())
cat(system.time(nmf(v, 2:5, "brunet", nrun = 20, seed = 1, .options = cores))[["elapsed"]])
"""


def divergence(v: Matrix, w: Array, h: Array) -> float:
    w, h, entries = w.astype(np.float64), h.astype(np.float64), v.tocoo()
    fitted = np.maximum(np.einsum("ek,ke->e", w[entries.row], h[:, entries.col]), 1e-16)
    return float(entries.data @ (np.log(entries.data / fitted) - 1) + w.sum(0) @ h.sum(1))


def factors(service: Service, request: Json) -> list[Array]:
    return [np.load(io.BytesIO(file)) for file in service.download(service.run(request))]


def kl() -> None:
    if root := os.environ.get("NMF_TEST_DATA"):
        cases = {name: read(Path(root) / "bench" / name) for name in ("bbcsport.mtx", "pbmc3k.npz")}
    else:
        cases = {"stand-in topics": topic_counts(3000, 5000, 20, 300_000)}
    table(
        f"Seconds, and the KL divergence, at rank {KL_RANK}",
        *("case", "scikit-learn", "its divergence", "ours", "our divergence", "speed-up"),
    )
    with serving() as service:
        for name, v in cases.items():
            model = NMF(KL_RANK, solver="mu", beta_loss="kullback-leibler", random_state=0)
            theirs, w = timed(partial(model.fit_transform, v))
            goal = divergence(v, w, model.components_)
            request = {"matrix_id": service.upload(v), "rank": KL_RANK, "loss": "kl"}
            settle()
            runs = [timed(partial(factors, service, request | {"seed": seed})) for seed in range(3)]
            ours = float(np.median([seconds for seconds, _ in runs]))
            reached = np.median([divergence(v, *found) for _, found in runs])
            row(
                name,
                f"{theirs:.2f}",
                f"{goal:.5g}",
                f"{ours:.3f}",
                f"{reached:.5g}",
                f"{theirs / ours:.1f}×",
            )


def survey() -> None:
    file = real_data() / "files" / "all_aml_train.gct"
    has_r = shutil.which("Rscript") and not subprocess.call(
        ["Rscript", "-e", "library(NMF)"], stderr=subprocess.DEVNULL
    )
    if not has_r:
        raise Unavailable("it needs R's NMF package (r-cran-nmf)")
    theirs = float(subprocess.check_output(["Rscript", "-e", R_SURVEY, file]).split()[-1])
    with serving() as service:
        ours, _ = timed(
            lambda: service.run_file(file.read_bytes(), "ranks=2..5&restarts=20&loss=kl")
        )
    table("Seconds for ranks 2 to 5 with 20 restarts each", "R's NMF", "ours", "speed-up")
    row(f"{theirs:.1f}", f"{ours:.2f}", f"{theirs / ours:.0f}×")
