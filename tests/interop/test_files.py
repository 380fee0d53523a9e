"""Files written by pandas, NumPy, SciPy, h5py and friends are read exactly, and they read ours."""

import gzip
import io
import json
import random
import re
import struct
import unittest
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import scipy.io
import scipy.sparse

from bench.service import serving

SEEDS = range(8)
AWKWARD = ["=1+1", "é µ 漢", 'say "x", y', "-minus", "@home", "a;b", "<b>"]


def setUpModule():
    global service
    service = unittest.enterModuleContext(serving("debug"))


def written(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def random_frame(seed):
    rng = np.random.default_rng(seed)
    rows, cols = rng.integers(3, 8, size=2)
    values = rng.random((rows, cols)) * 10.0 ** rng.integers(-3, 6, size=(rows, cols))
    values[rng.random(values.shape) < 0.3] = 0
    values[0, 0] = 0.5
    # Workbooks keep 15 digits.
    values = np.vectorize(lambda value: float(f"{value:.15g}"))(values)
    return pd.DataFrame(values, [f"gène {i}" for i in range(rows)], [f"s,{j}" for j in range(cols)])


def post(path, body):
    return json.loads(service.send("POST", path, body, wait=True))


def read_by_service(file, query=""):
    matrix = post(f"/matrices?{query}", file)
    v = service.get(f"/matrices/{matrix['id']}/data")
    return pd.DataFrame(v["data"], v["row_labels"], v["col_labels"], dtype=float), matrix


def h5ad(frame, layout):
    def write(file):
        with h5py.File(file, "w") as h5:
            if layout is None:
                h5.create_dataset("X", data=frame.values, compression="gzip")
            else:
                sparse, group = layout(frame.values), h5.create_group("X")
                group.attrs.update(
                    {"encoding-type": f"{sparse.format}_matrix", "shape": frame.shape}
                )
                for name in ("data", "indices", "indptr"):
                    group[name] = getattr(sparse, name)
            h5["layers/doubled"] = 2 * frame.values
            for name, labels in (("obs", frame.index), ("var", frame.columns)):
                h5[f"{name}/_index"] = np.array(labels, dtype=h5py.string_dtype())
                h5[name].attrs["_index"] = "_index"

    return written(write)


def ten_x(frame):
    def write(file):
        sparse = scipy.sparse.csc_array(frame.values)
        with h5py.File(file, "w") as h5:
            for name in ("data", "indices", "indptr", "shape"):
                h5[f"GRCh38/{name}"] = getattr(sparse, name)
            h5["GRCh38/gene_names"] = np.array([label.encode() for label in frame.index])
            h5["GRCh38/barcodes"] = np.array([label.encode() for label in frame.columns])

    return written(write)


def gct(frame):
    table = frame.copy()
    table.insert(0, "Description", "na")
    head = "#1.2\n{}\t{}\n".format(*frame.shape)
    return (head + table.to_csv(sep="\t", index_label="Name")).encode()


def annotated_gct(frame):
    """Version 1.3, with two annotations for the rows and one for the columns."""
    table = pd.concat([frame.iloc[:1].map(lambda _: "liver").set_axis(["tissue"]), frame])
    table.insert(0, "symbol", "na")
    table.insert(0, "chromosome", 7)
    head = "#1.3\n{}\t{}\t2\t1\n".format(*frame.shape)
    return (head + table.to_csv(sep="\t", index_label="id")).encode()


def big_endian_mat(values):
    def element(kind, data):
        return struct.pack(">II", kind, len(data)) + data + bytes(-len(data) % 8)

    parts = [
        element(6, struct.pack(">II", 6, 0)),
        element(5, struct.pack(">ii", *values.shape)),
        element(1, b"v"),
        element(9, values.astype(">f8").tobytes("F")),
    ]
    file = b"MATLAB 5.0".ljust(124) + b"\1\0MI" + element(14, b"".join(parts))
    np.testing.assert_array_equal(scipy.io.loadmat(io.BytesIO(file))["v"], values)
    return file


def edited(archive, member, edit):
    def write(file):
        with zipfile.ZipFile(io.BytesIO(archive)) as old, zipfile.ZipFile(file, "w") as new:
            for name in old.namelist():
                new.writestr(name, edit(old.read(name)) if name == member else old.read(name))

    return written(write)


def mat(variables, **options):
    return written(lambda file: scipy.io.savemat(file, variables, **options))


LABELLED = {
    "csv": lambda f: f.to_csv().encode(),
    "German csv": lambda f: f.to_csv(sep=";", decimal=",", lineterminator="\r\n").encode("cp1252"),
    "UTF-16 tsv": lambda f: f.to_csv(sep="\t").encode("utf-16"),
    "R table": lambda f: f.to_csv(sep=" ", index_label=False, quoting=2).encode(),
    "gzip": lambda f: gzip.compress(f.to_csv().encode()),
    "zstd": lambda f: pa.compress(f.to_csv().encode(), "zstd", asbytes=True),
    "gct": gct,
    "gct 1.3": annotated_gct,
    "xlsx": lambda f: written(lambda file: f.to_excel(file, startrow=2, startcol=1)),
    "ods": lambda f: written(lambda file: f.to_excel(file, engine="odf")),
    "parquet": lambda f: f.to_parquet(),
    "parquet zstd": lambda f: f.reset_index().to_parquet(compression="zstd", row_group_size=2),
    "h5ad dense": lambda f: h5ad(f, None),
    "h5ad csr": lambda f: h5ad(f, scipy.sparse.csr_array),
    "h5ad csc": lambda f: h5ad(f, scipy.sparse.csc_array),
    "10x h5": ten_x,
}
BARE = {
    "savetxt": lambda v: written(lambda file: np.savetxt(file, v, header="a title")),
    "npy": lambda v: written(lambda file: np.save(file, np.asfortranarray(v, ">f8"))),
    "npz": lambda v: written(lambda file: np.savez(file, v=v, note=[1])),
    "csr": lambda v: written(lambda file: scipy.sparse.save_npz(file, scipy.sparse.csr_array(v))),
    "csc": lambda v: written(lambda file: scipy.sparse.save_npz(file, scipy.sparse.csc_matrix(v))),
    "coo": lambda v: written(lambda file: scipy.sparse.save_npz(file, scipy.sparse.coo_array(v))),
    "mtx": lambda v: written(lambda file: scipy.io.mmwrite(file, v)),
    "sparse mtx": lambda v: written(lambda file: scipy.io.mmwrite(file, scipy.sparse.coo_array(v))),
    "mat": lambda v: mat({"text": "abc", "v": v, "y": [1, 2]}),
    "big-endian mat": big_endian_mat,
    "sparse mat": lambda v: mat({"v": scipy.sparse.csc_array(v)}, do_compression=True),
}


class Reading(unittest.TestCase):
    def assert_refused(self, file, words, query=""):
        with self.assertRaisesRegex(RuntimeError, re.escape(words)):
            post(f"/matrices?{query}", file)

    def test_numbers_and_labels_arrive_exactly(self):
        for frame in map(random_frame, SEEDS):
            for name, write in LABELLED.items():
                with self.subTest(name):
                    found, _ = read_by_service(write(frame))
                    pd.testing.assert_frame_equal(found, frame, check_exact=True)
            for name, write in BARE.items():
                with self.subTest(name):
                    np.testing.assert_array_equal(read_by_service(write(frame.values))[0], frame)

    def test_every_real_type(self):
        values = np.array([[1, 0, 1], [0, 1, 1]])
        for dtype in ["?", "u1", "i1", ">u2", "i2", "u4", ">i4", "u8", "i8", "f2", ">f4"]:
            array = values.astype(dtype)
            files = [written(lambda file, array=array: np.save(file, array))]
            if array.dtype.isnative:
                files += [mat({"v": array}), pd.DataFrame(array, columns=list("abc")).to_parquet()]
            for file in files:
                np.testing.assert_array_equal(read_by_service(file)[0], values, dtype)

    def test_a_sparse_logical_mat(self):
        values = np.array([[True, False, True], [False, True, True]])
        found, _ = read_by_service(mat({"v": scipy.sparse.csc_array(values)}))
        np.testing.assert_array_equal(found, values.astype(float))

    def test_damage_never_brings_the_service_down(self):
        rng = random.Random(0)

        def damaged(file):
            file = bytearray(file)
            for _ in range(rng.randint(1, 6)):
                file[rng.randrange(8, len(file))] = rng.choice(b"\0\1\x7f\xff9")
            return bytes(file)

        sheets = {"xlsx": "xl/worksheets/sheet1.xml", "ods": "content.xml"}
        for name in ("parquet", "h5ad dense", "h5ad csr", "10x h5", *sheets):
            file = LABELLED[name](random_frame(0))
            for _ in range(20):
                changed = edited(file, sheets[name], damaged) if name in sheets else damaged(file)
                try:
                    post("/matrices", changed)
                except RuntimeError as refusal:
                    self.assertRegex(str(refusal), '"status":4')

    def test_a_small_workbook_that_would_take_gigabytes_is_refused(self):
        frame = pd.DataFrame([[1.5]])
        far = b'<row r="90000"><c r="AAA90000"><v>1</v></c></row></sheetData>'
        repeated = (
            b'<table:table-row table:number-rows-repeated="90000"><table:table-cell '
            b'table:number-columns-repeated="1000" office:value-type="float" office:value="1"/>'
            b"</table:table-row></table:table>"
        )
        for name, member, old, new in (
            ("xlsx", "xl/worksheets/sheet1.xml", b"</sheetData>", far),
            ("ods", "content.xml", b"</table:table>", repeated),
        ):
            file = edited(
                LABELLED[name](frame), member, lambda xml, o=old, n=new: xml.replace(o, n)
            )
            self.assert_refused(file, "needs more than")

    def test_dates_and_numbers_as_labels(self):
        frame = pd.DataFrame([[1.5, 2], [3, 4]], pd.to_datetime(["2005-06-01", "2005-06-02"]))
        frame.columns = ["1990", "1995"]
        for name in ("csv", "xlsx", "parquet"):
            found, _ = read_by_service(LABELLED[name](frame))
            self.assertEqual(list(found.index), ["2005-06-01", "2005-06-02"], name)
            self.assertEqual(list(found.columns), ["1990", "1995"], name)

    def test_a_file_that_is_cut_short_is_refused(self):
        frame = random_frame(0)
        binary = {name: write(frame) for name, write in LABELLED.items() if "sv" not in name}
        binary |= {name: write(frame.values) for name, write in BARE.items()}
        for name, file in binary.items():
            if name not in ("R table", "savetxt"):
                with self.subTest(name):
                    self.assert_refused(file[: len(file) * 3 // 5], '"status":422')

    def test_layers_and_sheets_are_chosen_by_name(self):
        frame = random_frame(1)

        def two_sheets(file):
            with pd.ExcelWriter(file) as workbook:
                frame.to_excel(workbook, sheet_name="first")
                (2 * frame).round(3).to_excel(workbook, sheet_name="doubled")

        both = {"first": frame.values, "doubled": 2 * frame.values}
        archive = written(lambda file: np.savez(file, **both))
        for file, option in [
            (written(two_sheets), "sheet"),
            (h5ad(frame, None), "layer"),
            (mat(both), "layer"),
            (archive, "layer"),
        ]:
            found, matrix = read_by_service(file, f"{option}=doubled")
            np.testing.assert_allclose(found, 2 * frame, atol=1e-3)
            self.assertEqual((matrix["read_as"][option], matrix["warnings"]), ("doubled", []))
            self.assert_refused(file, "doubled", f"{option}=nonesuch")
        self.assert_refused(archive, "set `layer`")

    def test_numbers_typed_as_text_in_a_workbook(self):
        for text, value, warnings in (("1,5", 1.5, 0), ("1.5", 1.5, 0), ("1,500", 1500, 1)):
            frame = pd.DataFrame({"a": [text, 2.125], "b": [3, 4]}, list("xy"))
            found, matrix = read_by_service(written(frame.to_excel))
            self.assertEqual(
                (list(found["a"]), len(matrix["warnings"])), ([value, 2.125], warnings)
            )

    def test_bad_cells_are_named(self):
        frame = pd.DataFrame({"a": [1.0, 2, 3], "b": [4.0, np.inf, 6]}, list("xyz"))
        self.assert_refused(frame.to_parquet(), "row 2, column")
        self.assert_refused(mat({"v": frame.values}), "row 2, column 2")
        self.assert_refused(h5ad(frame, scipy.sparse.csc_array), "row 2, column 2")
        self.assert_refused(written(frame.replace(np.inf, "oops").to_excel), "line 3, column 3")

    def test_a_dataset_that_claims_a_huge_size_is_refused(self):
        def write(file):
            with h5py.File(file, "w") as h5:
                h5.create_dataset("X", (30_000, 30_000), "f4", chunks=True)
                h5.create_group("obs")

        self.assert_refused(written(write), "does not hold")


class Writing(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        data = np.random.default_rng(0).random((len(AWKWARD), 3)).tolist()
        matrix = {"data": data, "row_labels": AWKWARD, "col_labels": AWKWARD[:3]}
        cls.job = service.run({"matrix": matrix, "rank": 2})
        cls.w, cls.h = (np.load(io.BytesIO(file)) for file in service.download(cls.job))

    def get(self, path):
        return io.BytesIO(service.send("GET", f"{self.job['links']['self']}/{path}"))

    def test_pandas_and_scipy_read_the_factors(self):
        for name, separator in (("csv", ","), ("tsv", "\t")):
            options = {"sep": separator, "index_col": 0}
            w = pd.read_csv(self.get(f"w?format={name}"), **options)
            np.testing.assert_array_equal(w, self.w)
            self.assertEqual([label.removeprefix("'") for label in w.index], AWKWARD)
            self.assertFalse(any(label[0] in "=+-@" for label in w.index))
        np.testing.assert_array_equal(scipy.io.mmread(self.get("h?format=mtx")), self.h)

    def test_numpy_reads_the_archive_without_pickles(self):
        bundle = np.load(self.get("bundle?format=npz"))
        np.testing.assert_array_equal(bundle["W"], self.w)
        np.testing.assert_array_equal(bundle["H"], self.h)
        self.assertEqual(list(bundle["row_labels"]), AWKWARD)
        self.assertEqual(json.loads(str(bundle["params"])), self.job["params"])
        trace = pd.read_csv(self.get("trace?format=csv"))
        np.testing.assert_array_equal(pd.DataFrame(bundle["trace"])[trace.columns], trace)

    def test_the_workbook_has_exact_numbers_and_no_formulas(self):
        file = self.get("bundle?format=xlsx")
        sheets = pd.read_excel(file, sheet_name=None, index_col=0)
        self.assertEqual(list(sheets), ["W", "H", "trace", "params", "result"])
        np.testing.assert_array_equal(sheets["W"], self.w)
        np.testing.assert_array_equal(sheets["H"], self.h)
        self.assertEqual(list(sheets["W"].index), AWKWARD)
        self.assertEqual(openpyxl.load_workbook(file)["W"]["A2"].data_type, "s")
        self.assertNotIn(b"<f>", zipfile.ZipFile(file).read("xl/worksheets/sheet1.xml"))
