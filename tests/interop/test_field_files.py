"""Files that R, Arrow, loompy, biom, hdf5storage and the archivers write are read exactly."""

import bz2
import gzip
import io
import json
import lzma
import re
import shutil
import subprocess
import tarfile
import tempfile
import unittest
import zipfile
from pathlib import Path

import biom
import h5py
import hdf5storage
import loompy
import numpy as np
import pandas as pd
import pyarrow as pa
import scipy.io
import scipy.sparse
import xlwt
from sklearn.datasets import dump_svmlight_file

from bench.service import serving

FRAME = pd.DataFrame([[1.5, 0, 3], [0, 5, 0.25]], ["é", "b"], ["x", "y", "z"])
MOST_EXPANDED = 1_000_000


def setUpModule():
    global service, folder
    service = unittest.enterModuleContext(serving("debug", max_expanded_bytes=str(MOST_EXPANDED)))
    folder = Path(unittest.enterModuleContext(tempfile.TemporaryDirectory()))


def saved(write, name="file"):
    """What `write` puts at a path."""
    path = folder / name
    path.unlink(missing_ok=True)
    write(str(path))
    return path.read_bytes()


def read(file, query=""):
    matrix = json.loads(service.send("POST", f"/matrices?{query}", file))
    found = service.get(f"/matrices/{matrix['id']}/data")
    frame = pd.DataFrame(found["data"], found["row_labels"], found["col_labels"], dtype=float)
    return frame, matrix | {"codes": [warning["code"] for warning in matrix["warnings"]]}


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def tarred(members, mode="w"):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode=mode) as archive:
        for name, content in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return file.getvalue()


def xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for i, row in enumerate([["", *FRAME.columns], *FRAME.itertuples(), [], ["Source: made up"]]):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell)
    book.save(path)


def arrow_stream(path):
    table = pa.Table.from_pandas(FRAME.set_index(pd.CategoricalIndex(FRAME.index)))
    with pa.ipc.new_stream(path, table.schema) as stream:
        stream.write_table(table, max_chunksize=1)


def biom_hdf5(path):
    with h5py.File(path, "w") as h5:
        biom.Table(FRAME.values, FRAME.index, FRAME.columns).to_hdf5(h5, "a test")


def half_h5ad(path):
    with h5py.File(path, "w") as h5:
        h5["X"] = FRAME.values.astype(">f2")
        h5["obs/cell/categories"] = np.array(["b", "é"], h5py.string_dtype())
        h5["obs/cell/codes"] = np.array([1, 0], "i1")
        h5["var/gene"] = np.array(FRAME.columns, h5py.string_dtype())
        h5["obs"].attrs["_index"], h5["var"].attrs["_index"] = "cell", "gene"


def loom(path):
    names = {"Gene": np.array(["a", "b"])}, {"CellID": np.array(FRAME.columns, str)}
    loompy.create(path, {"": FRAME.values, "spliced": 2 * FRAME.values}, *names)


class Files(unittest.TestCase):
    def assert_reads(self, file, expected=FRAME, query=""):
        found, matrix = read(file, query)
        pd.testing.assert_frame_equal(found, expected, check_exact=True, check_dtype=False)
        return matrix

    def assert_refused(self, file, words, query=""):
        with self.assertRaisesRegex(RuntimeError, re.escape(words)):
            read(file, query)


class Formats(Files):
    def test_numbers_and_labels_arrive_exactly_and_half_a_file_is_refused(self):
        in_json = biom.Table(FRAME.values, FRAME.index, FRAME.columns).to_json("a test").encode()
        for name, file in {
            "xls": saved(xls),
            "feather": saved(FRAME.to_feather),
            "feather zstd": saved(
                lambda to: FRAME.reset_index().to_feather(to, compression="zstd")
            ),
            "arrow stream": saved(arrow_stream),
            "biom 1": in_json,
            "biom 2": saved(biom_hdf5),
            "h5ad": saved(half_h5ad),
        }.items():
            with self.subTest(name):
                self.assertEqual(self.assert_reads(file)["codes"], [])
                self.assert_refused(file[: len(file) // 2], '"status":422')

    def test_a_loom_file_becomes_sparse(self):
        file, expected = saved(loom, "file.loom"), FRAME.set_axis(["a", "b"])
        self.assertTrue(self.assert_reads(file, expected)["sparse"])
        self.assert_reads(file, 2 * expected, "layer=spliced")

    def test_svmlight_counts_from_zero_or_from_one(self):
        for base in (True, False):
            file = io.BytesIO()
            dump_svmlight_file(FRAME.values, [1, -1], file, zero_based=base, query_id=[7, 7])
            self.assert_reads(file.getvalue(), pd.DataFrame(FRAME.values))

    def test_matlab_7_3(self):
        def write(path):
            hdf5storage.savemat(path, {"text": "a" * 99, "v": FRAME.values, "y": np.ones(2)})
            with h5py.File(path, "a") as h5:
                sparse, group = scipy.sparse.csc_array(2 * FRAME.values), h5.create_group("s")
                group.attrs["MATLAB_sparse"] = np.uint64(2)
                group["data"], group["ir"], group["jc"] = sparse.data, sparse.indices, sparse.indptr

        file = saved(write, "file.mat")
        self.assert_reads(file, pd.DataFrame(FRAME.values), "layer=v")
        self.assert_reads(file, pd.DataFrame(2 * FRAME.values), "layer=s")

    def test_pickled_labels_are_said_to_be_dropped(self):
        arrays = {"data": FRAME.values, "index": np.array(FRAME.index, object)}
        file = saved(lambda path: np.savez(path, **arrays), "file.npz")
        self.assertEqual(read(file)[1]["codes"], ["labels_not_read"])

    def test_each_image_of_a_stack_or_a_cube_becomes_a_column(self):
        images = np.random.default_rng(0).random((20, 4, 3))
        expected = pd.DataFrame(images.reshape(20, 12).T)
        for array in (images, images.transpose(1, 2, 0), np.asfortranarray(images[..., None])):
            for write, name in [
                (lambda path, v=array: np.save(path, v), "file.npy"),
                (lambda path, v=array: np.savez(path, v=v, y=np.ones(20)), "file.npz"),
                (lambda path, v=array: scipy.io.savemat(path, {"v": v}), "file.mat"),
                (lambda path, v=array: hdf5storage.savemat(path, {"v": v}), "file.mat"),
            ]:
                matrix = self.assert_reads(saved(write, name), expected)
                self.assertEqual(matrix["read_as"]["image_shape"], [4, 3])
        file = saved(lambda path: np.save(path, images.transpose(1, 0, 2)), "file.npy")
        self.assertEqual(self.assert_reads(file, expected, "stack_axis=middle")["codes"], [])

    def test_long_tables_match_the_pivot_of_pandas(self):
        g = np.random.default_rng(0)
        # Identifiers that a double would round to one.
        users, items = 2**60 + g.integers(9, size=300), g.choice(list("abcdefg"), 300)
        table = pd.DataFrame({"plays": g.integers(1, 99, 300), "user_id": users, "song": items})
        table = table.assign(at=pd.Timestamp("2020-01-01"))
        expected = table.pivot_table("plays", "user_id", "song", "sum", 0)
        expected = expected.rename(str).rename_axis(index=None, columns=None)
        for file in [
            table.to_csv().encode(),
            table.to_parquet(),
            table.set_index(["user_id", "song"]).to_parquet(),
            saved(table.to_feather),
            saved(table.astype({"user_id": str}).to_excel, "file.xlsx"),
        ]:
            matrix = self.assert_reads(file, expected)
            self.assertEqual((matrix["codes"], matrix["sparse"]), (["repeated_pairs"], True))

    def test_nulls_keep_their_places_in_typed_columns(self):
        cells = np.arange(30_000.0).reshape(-1, 3)
        table = pd.DataFrame(np.where(cells % 7 < 2, np.nan, cells % 50), columns=list("abc"))
        typed = table.astype({"a": "Int32", "b": "Int64"})
        for file in (typed.to_parquet(row_group_size=9000), saved(typed.to_feather)):
            self.assert_reads(file, table)

    def test_typed_columns_that_are_not_data(self):
        table = FRAME.reset_index(drop=True).assign(EntrezID=[7157, 1], gene_length=[900, 2500])
        for file in (table.to_parquet(), saved(table.to_feather)):
            matrix = self.assert_reads(file, FRAME.set_axis(["7157", "1"]))
            self.assertEqual(matrix["read_as"]["ignored_columns"], ["gene_length"])


class Archives(Files):
    def test_one_table_among_what_macos_adds(self):
        table = FRAME.to_csv().encode()
        members = {"d/t.csv": table, "__MACOSX/d/._t.csv": b"\0", "d/.DS_Store": b"\0"}
        members["d/README.txt"] = b"Words."
        files = [zipped(members), *(tarred(members, f"w:{how}") for how in ("", "gz", "bz2", "xz"))]
        for file in files:
            self.assertEqual(self.assert_reads(file)["read_as"]["member"], "d/t.csv")
        for compress in (bz2.compress, lzma.compress):
            self.assert_reads(compress(table[:9]) + compress(table[9:]))
            self.assert_refused(compress(table)[:-9], '"status":422')
        self.assert_refused(tarred({"t.csv": b"1,2\n" * 999})[:2048], "cut short")
        several = zipped({"a.csv": b"1", "d/b.csv": table})
        self.assert_refused(several, "`member`")
        self.assert_reads(several, query="member=b.csv")

    def test_a_10x_folder(self):
        matrix = saved(lambda to: scipy.io.mmwrite(to, scipy.sparse.coo_array(FRAME)), "m.mtx")
        parts = {"matrix.mtx": matrix, "genes.tsv": "1\té\n2\tb\n".encode()}
        parts["barcodes.tsv"] = b"x\ny\nz\n"
        self.assert_reads(tarred({f"hg19/{name}": part for name, part in parts.items()}, "w:gz"))
        self.assert_reads(
            zipped({f"GSM1_{name}.gz": gzip.compress(p) for name, p in parts.items()})
        )

    def test_the_limit_on_expansion_holds_for_all(self):
        bomb = b"1,2\n" * (MOST_EXPANDED // 3)
        for file in [
            bz2.compress(bomb),
            lzma.compress(bomb),
            zipped({"t.csv": bomb}),
            zipped({"t.csv.xz": lzma.compress(bomb)}),
            tarred({"t.csv": bomb}, "w:bz2"),
        ]:
            self.assert_refused(file, '"status":413')


@unittest.skipUnless(shutil.which("Rscript"), "R is not installed")
class FromR(Files):
    SCRIPT = """
        m <- matrix(c(1.5, 0, 0, 5, 3, 0.25), 2)
        dimnames(m) <- list(c("\\u00e9", "b"), c("x", "y", "z"))
        sparse <- as(Matrix::Matrix(m, sparse = TRUE), "generalMatrix")
        saveRDS(m, "matrix")
        saveRDS(m, "version 2", version = 2, compress = "xz")
        saveRDS(as.data.frame(m), "frame", compress = "bzip2")
        saveRDS(data.frame(gene = factor(rownames(m)), m, row.names = NULL), "factor")
        saveRDS(sparse, "dgCMatrix")
        saveRDS(as(sparse, "TsparseMatrix"), "dgTMatrix")
        saveRDS(Matrix::Matrix(m, sparse = FALSE), "dgeMatrix")
        note <- "words"
        save(note, m, file = "workspace")
        saveRDS(matrix(1:6, 2, dimnames = list(1:2, NULL)), "sequence")
        saveRDS(data.frame(day = as.Date("2020-01-01") + 0:1, a = c(NA, 2L), b = 1:2), "dates")
        saveRDS(Matrix::forceSymmetric(Matrix::crossprod(sparse)), "symmetric")
        saveRDS(data.frame(user = c(1, 1, 2), item = c("a", "b", "a"), rating = 3:5), "long")
        saveRDS(array(1:20, c(2, 2, 5)), "cube")
        saveRDS(list(f = function(x) x), "code")
    """

    @classmethod
    def setUpClass(cls):
        (folder / "write.R").write_text(cls.SCRIPT)
        subprocess.run(["Rscript", "write.R"], cwd=folder, check=True, capture_output=True)

    def file(self, name):
        return (folder / name).read_bytes()

    def test_each_kind_of_matrix(self):
        kinds = "matrix,version 2,frame,factor,dgCMatrix,dgTMatrix,dgeMatrix,workspace"
        for name in kinds.split(","):
            with self.subTest(name):
                matrix = self.assert_reads(self.file(name))
                self.assertEqual(matrix["codes"], [])
                self.assertEqual(matrix["sparse"], name in ("dgCMatrix", "dgTMatrix"))

    def test_the_other_forms(self):
        for name, expected in {
            "sequence": pd.DataFrame([[1, 3, 5], [2, 4, 6]], ["1", "2"]),
            "dates": pd.DataFrame({"a": [np.nan, 2], "b": [1, 2]}, ["2020-01-01", "2020-01-02"]),
            "symmetric": FRAME.T @ FRAME,
            "long": pd.DataFrame({"a": [3, 5], "b": [4, 0]}, ["1", "2"]),
            "cube": pd.DataFrame(np.arange(1, 21).reshape((2, 2, 5), order="F").reshape(4, 5)),
        }.items():
            with self.subTest(name):
                self.assert_reads(self.file(name), expected)
        self.assert_refused(self.file("code"), "more than plain data")
