"""Runs the named parts of the benchmark, or the usual ones, and prints Markdown tables.

It exits with 1 only if it could not measure: a part has failed, or one that was named lacks what it
needs. No figure is held to a target.
"""

import argparse
import os
import sys
import traceback

from bench import (
    cluster,
    constraints,
    cores,
    estimator,
    gpu,
    group,
    headline,
    kernels,
    known,
    load,
    models,
    overheads,
    plain,
    presets,
    scale,
    stacks,
    streaming,
    truth,
)
from bench.report import Unavailable

PARTS = {
    "headline": headline.run,
    "plain": plain.run,
    "python": estimator.run,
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
    "presets": presets.run,
    "select": known.selection,
    "projection": known.projection,
    "halt": overheads.halt,
    "rate": load.rate,
    "load": load.run,
    "cluster": cluster.run,
}
# These need a GPU, 16 cores, and Docker with root.
ONLY_IF_NAMED = {"gpu": gpu.run, "scaling": cores.scaling, "mpi": group.run}


def main() -> int:
    parser = argparse.ArgumentParser(prog="bench", description=__doc__)
    parts = PARTS | ONLY_IF_NAMED
    parser.add_argument("parts", nargs="*", metavar="part", help=", ".join(parts))
    named = parser.parse_args().parts
    if unknown := set(named) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    print(f"{os.cpu_count()} cores")
    failed = []
    for name in named or PARTS:
        try:
            parts[name]()
        except Unavailable as reason:
            print(f"\n`{name}` was skipped: {reason}.")
            if named:
                failed.append(name)
        except Exception:
            # The other parts may still work, and a whole run takes long to repeat.
            traceback.print_exc()
            failed.append(name)
    if failed:
        print(f"\nCould not measure: {', '.join(failed)}", file=sys.stderr)
    return int(bool(failed))


sys.exit(main())
