"""Matrices with planted parts, written a slab at a time, so that they may be of any size."""

from pathlib import Path

import h5py
import numpy as np
import scipy.sparse

SLAB = 4_000_000


def counts(path: Path, cells: int, genes: int, each: int, types: int) -> int:
    """An .h5ad of cells that mix two types, with up to `each` genes. Returns the entries."""
    g = np.random.default_rng(0)
    programs = np.array([g.permutation(genes) for _ in range(types)], np.int32)
    with h5py.File(path, "w") as h5:
        group, ends = h5.create_group("X"), [np.zeros(1, np.int64)]
        group.attrs.update({"encoding-type": "csr_matrix", "shape": (cells, genes)})
        for name, kind in (("data", "f4"), ("indices", "i4")):
            group.create_dataset(name, (0,), kind, maxshape=(None,), chunks=(1 << 18,))
        for first in range(0, cells, SLAB // each):
            rows = min(SLAB // each, cells - first)
            kinds = np.repeat(g.integers(types, size=(rows, 2)), [each - each // 3, each // 3], 1)
            places = (genes * g.random((rows, each), np.float32) ** 3).astype(np.int32)
            drawn = np.sort(programs[kinds, places.clip(max=genes - 1)]).ravel()
            starts = np.arange(rows + 1) * each
            slab = scipy.sparse.csr_array((np.ones(len(drawn), "f4"), drawn, starts), (rows, genes))
            slab.sum_duplicates()
            done = ends[-1][-1]
            for name in ("data", "indices"):
                group[name].resize((done + slab.nnz,))
                group[name][done:] = getattr(slab, name)
            ends.append(done + slab.indptr[1:].astype(np.int64))
        group["indptr"] = np.concatenate(ends)
        for name, count in (("obs", cells), ("var", genes)):
            h5[f"{name}/_index"] = np.char.add(name, np.arange(count).astype(str)).astype("S")
            h5[name].attrs["_index"] = "_index"
    return int(ends[-1][-1])


def mixtures(path: Path, rows: int, cols: int, rank: int) -> int:
    """An .npy of noisy mixtures in single precision. Returns the cells."""
    g = np.random.default_rng(0)
    parts = g.random((rank, cols), np.float32) ** 4
    with path.open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (rows, cols)}
        np.lib.format.write_array_header_1_0(file, header)
        for first in range(0, rows, SLAB // cols):
            height = min(SLAB // cols, rows - first)
            slab = g.random((height, rank), np.float32) ** 4 @ parts
            file.write(slab * (0.8 + 0.4 * g.random(slab.shape, np.float32)))
    return rows * cols
