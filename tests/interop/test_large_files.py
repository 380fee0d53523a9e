"""Files that do not fit in memory are read into blocks, exactly and with their labels."""

import gzip
import io
import json
import unittest

import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse
from test_files import h5ad, ten_x, written

from bench.service import data_directory, serving_from


def frame(rows, cols, density):
    g = np.random.default_rng(0)
    cells = g.integers(1, 300, (rows, cols)) * (g.random((rows, cols)) < density)
    cells = cells.astype(float)
    cells[rows // 2] += 0.1
    names = [
        [f"{axis}{at:05}" for at in range(n)] for axis, n in zip("rc", cells.shape, strict=True)
    ]
    return pd.DataFrame(cells, *names)


def saved_sparse(matrix):
    return written(lambda to: scipy.sparse.save_npz(to, matrix, compressed=False))


def files():
    """Each with the frame that it holds, and whether it has the labels."""
    tall, sparse = frame(2400, 500, 0.9), frame(500, 2400, 0.6)
    long = sparse.stack().rename_axis(["cell", "gene"]).rename("count").reset_index()
    long = long[long["count"] > 0].sample(frac=1, random_state=0)
    entries = scipy.sparse.coo_array(sparse)
    bare = {
        "npy by columns": (written(lambda to: np.save(to, np.asfortranarray(tall))), tall),
        "npz": (written(lambda to: np.savez(to, v=np.ascontiguousarray(sparse))), sparse),
        "csr": (saved_sparse(entries.tocsr()), sparse),
        "csc": (saved_sparse(entries.tocsc()), sparse),
        "coo": (saved_sparse(entries), sparse),
        "mtx.gz": (gzip.compress(written(lambda to: scipy.io.mmwrite(to, entries)), 1), sparse),
        "mtx array": (written(lambda to: scipy.io.mmwrite(to, tall.values)), tall),
    }
    labelled = {
        "h5ad dense": (h5ad(tall, None), tall),
        "h5ad csr": (h5ad(sparse, scipy.sparse.csr_array), sparse),
        "10x": (ten_x(sparse), sparse),
        "csv": (sparse.to_csv().encode(), sparse),
        "long csv": (long.to_csv(index=False).encode(), sparse),
        "parquet": (tall.to_parquet(row_group_size=150), tall),
        "long parquet": (long.to_parquet(index=False, row_group_size=200_000), sparse),
    }
    yield from ((name, *each, False) for name, each in bare.items())
    yield from ((name, *each, True) for name, each in labelled.items())


class LargeFiles(unittest.TestCase):
    def test_each_format_is_read_into_blocks(self):
        with data_directory() as directory:
            with serving_from(directory, "debug", memory_bytes="50000000") as small:
                stored = [
                    (small.send("POST", "/matrices", file), *rest) for _, file, *rest in files()
                ]
            with serving_from(directory, "debug") as roomy:
                for info, expected, has_labels in stored:
                    info = json.loads(info)
                    with self.subTest(info["read_as"]):
                        (path,) = directory.glob(f"objects/*/{info['id']}")
                        self.assertEqual(path.read_bytes()[8], 2, "its layout's version")
                        path = f"/matrices/{info['id']}"
                        cells = np.load(io.BytesIO(roomy.send("GET", f"{path}/data?format=npy")))
                        np.testing.assert_array_equal(cells, expected)
                        labels = list(expected.index[:6]) if has_labels else None
                        self.assertEqual(roomy.get(f"{path}/corner")["row_labels"], labels)

    def test_a_fault_is_placed_in_the_whole_matrix(self):
        v = frame(500, 2400, 0.6)
        v.iloc[450, 2000] = np.inf
        with data_directory() as d, serving_from(d, "debug", memory_bytes="50000000") as small:
            for file, place in [
                (written(lambda to: np.save(to, np.asfortranarray(v))), "row 451, column 2001"),
                (saved_sparse(scipy.sparse.csc_array(v)), "row 451, column 2001"),
                (v.T.to_parquet(row_group_size=700), "row 2001, column .*r00450"),
            ]:
                self.assertRaisesRegex(RuntimeError, place, small.send, "POST", "/matrices", file)
