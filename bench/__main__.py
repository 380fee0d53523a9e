"""Runs the named parts of the benchmark, or the usual ones. Exits with 1 if a target is missed."""

import argparse
import os
import sys

from bench import (
    cluster,
    constraints,
    cores,
    estimator,
    first_release,
    gpu,
    group,
    headline,
    kernels,
    known,
    load,
    models,
    overheads,
    scale,
    stacks,
    streaming,
    truth,
)

PARTS = {
    "headline": headline.run,
    "python": estimator.run,
    "default": first_release.default_path,
    "restarts": first_release.restarts,
    "stacks": stacks.run,
    "constraints": constraints.run,
    "cores": cores.run,
    "products": kernels.products,
    "apbb2": kernels.apbb2,
    "scale": scale.run,
    "atlas": scale.atlas,
    "stream": streaming.beside_memory,
    "million": streaming.million,
    "upload": overheads.upload,
    "long": overheads.long_table,
    "latency": overheads.latency,
    "kl": models.kl,
    "survey": models.survey,
    "truth": truth.run,
    "select": known.selection,
    "projection": known.projection,
    "halt": overheads.halt,
    "rate": first_release.small_jobs,
    "load": load.run,
    "cluster": cluster.run,
}
# These need a GPU, 16 cores, and Docker with root.
ONLY_IF_NAMED = {"gpu": gpu.run, "scaling": cores.scaling, "mpi": group.run}


def main() -> int:
    parser = argparse.ArgumentParser(prog="bench", description=__doc__)
    parts = PARTS | ONLY_IF_NAMED
    parser.add_argument("parts", nargs="*", metavar="part", help=", ".join(parts))
    names = parser.parse_args().parts or list(PARTS)
    if unknown := set(names) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    print(f"{os.cpu_count()} cores")
    missed = [name for name in names if not parts[name]()]
    print(f"\nMissed: {', '.join(missed)}" if missed else "\nEvery target is met.")
    return int(bool(missed))


sys.exit(main())
