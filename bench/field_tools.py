"""cNMF and ESAT, with their defaults. They pin other versions of NumPy and pandas, so this runs in
an environment of its own. Its answer is JSON on the last line. Imports are not timed."""

import json
import logging
import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd


def cnmf(file: str, rank: str, starts: str) -> dict[str, Any]:
    from cnmf import cNMF

    with tempfile.TemporaryDirectory() as folder:
        began, tool = time.perf_counter(), cNMF(output_dir=folder, name="peer")
        tool.prepare(counts_fn=file, components=[int(rank)], n_iter=int(starts), seed=1)
        tool.factorize()
        tool.combine()
        tool.consensus(k=int(rank), density_threshold=0.1, show_clustering=False)
        usages = tool.load_results(K=int(rank), density_threshold=0.1)[0]
        seconds = time.perf_counter() - began
    return {"seconds": seconds, "leading": usages.to_numpy().argmax(axis=1).tolist()}


def esat(
    concentrations: str, uncertainties: str, rank: str, starts: str, fits: str, block: str
) -> dict[str, Any]:
    from esat.error.bootstrap import Bootstrap
    from esat.model.batch_sa import BatchSA

    logging.disable(logging.INFO)
    began = time.perf_counter()
    v, u = (pd.read_csv(Path(file), index_col=0) for file in (concentrations, uncertainties))
    batch = BatchSA(
        V=v.to_numpy(np.float64),
        U=u.to_numpy(np.float64),
        factors=int(rank),
        models=int(starts),
        cores=os.cpu_count(),
        verbose=False,
    )
    batch.train()
    best, of_starts = batch.results[batch.best_model], time.perf_counter() - began
    labels = list(v.columns)
    Bootstrap(best, labels, batch.best_model, int(fits), int(block), threshold=0.6, seed=1).run()
    return {
        "seconds": time.perf_counter() - began,
        "seconds_of_starts": of_starts,
        "fit": (np.asarray(best.W, float) @ np.asarray(best.H, float)).tolist(),
    }


if __name__ == "__main__":
    tool, *arguments = sys.argv[1:]
    print("\n" + json.dumps(cnmf(*arguments) if tool == "cnmf" else esat(*arguments)))
