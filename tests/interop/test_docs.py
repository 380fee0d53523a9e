"""Every example in the README and under docs/ runs, and does what its page says.

Each page gets a service and a directory of its own. Its shell examples share one shell, and each
Python or R example is a program by itself. A `text` block right after an example holds lines that
the example must print, in that order, with `...` standing for any text. An example that cannot run
here says so in its first line: `# Not run by CI: it needs Docker.`
"""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import unittest
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bench.field_data import unmixing
from bench.service import TARGET, data_directory, serving

ROOT = TARGET.parent
PAGES = ["README.md", *sorted(str(page.relative_to(ROOT)) for page in ROOT.glob("docs/**/*.md"))]
PROGRAMS = {"sh", "python", "r"}
# tests/interop/test_proxy.py runs the nginx block.
OTHER_BLOCKS = {"text", "json", "yaml", "nginx"}
NOT_RUN = re.compile(
    r"# Not run by CI: it needs (Docker|a GPU|mpirun|several machines|a release build)\.\n"
)
DATA = os.environ.get("NMF_TEST_DATA")
# The files that the examples speak of, and the real ones under NMF_TEST_DATA that play their part.
REAL_FILES = {
    "counts.mtx": "bench/bbcsport.mtx",
    "terms.txt": "bench/bbcsport.terms",
    "cells.h5ad": "truth/pbmc_facs.h5ad",
    "new_cells.h5ad": "truth/pbmc_facs.h5ad",
    "atlas.h5ad": "files/pbmc68k_counts.h5ad",
    "ratings.csv": "truth/ratings_train.csv",
    "mutations.txt": "files/Samples_SBS.txt",
    "cosmic.txt": "truth/COSMIC_v3.4_SBS_GRCh37.txt",
    "concentrations.csv": "files/Dataset-BatonRouge-con.csv",
    "uncertainties.csv": "files/Dataset-BatonRouge-unc.csv",
    "images.npy": "bench/swimmer.npy",
    "matrix.mtx.gz": "files/10x_v3/matrix.mtx.gz",
    "features.tsv.gz": "files/10x_v3/features.tsv.gz",
    "barcodes.tsv.gz": "files/10x_v3/barcodes.tsv.gz",
}
END_OF_EXAMPLE = "=== the example ends ==="


@dataclass
class Example:
    language: str
    code: str
    # What the page shows of its output, and what it printed when it ran.
    shown: str = ""
    printed: str = ""

    @property
    def runs(self):
        return not NOT_RUN.match(self.code)

    @property
    def real_files(self):
        return REAL_FILES.keys() & set(re.findall(r"[\w.]+", self.code))


def blocks(page):
    """The language and the content of each fenced block, and the `text` block that follows it."""
    block = r"^ *```(\w*)\n(.*?)^ *```\n(?:\n```text\n(.*?)^```\n)?"
    return re.findall(block, (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


def examples(page):
    return [Example(*block) for block in blocks(page) if block[0] in PROGRAMS]


def shows(shown, printed):
    # Each search goes on where the last one stopped, so the lines must come in order.
    lines = iter(printed.splitlines())
    patterns = (".*".join(map(re.escape, line.split("..."))) for line in shown.splitlines())
    return all(any(re.fullmatch(pattern, line) for line in lines) for pattern in patterns)


class Reader:
    """Someone who follows one page, in a directory with the files that it speaks of."""

    def __init__(self, directory, service):
        self.directory, self.service = directory, service
        shutil.copytree(ROOT / "examples", directory / "examples")
        np.save(directory / "scene.npy", unmixing(np.random.default_rng(0), 4, 300).v)
        # With this, curl exits with an error when a request is refused.
        (directory / ".curlrc").write_text("fail-with-body\n")
        with socket.create_server(("127.0.0.1", 0)) as probe:
            # For the page that starts a service itself.
            self.other_port = probe.getsockname()[1]

    def localised(self, code):
        code = code.replace("localhost:8080", self.service.url.removeprefix("http://"))
        code = code.replace(":8081", f":{self.other_port}")
        return code.replace("file:///data/", f"{self.directory.as_uri()}/")

    def execute(self, language, code):
        # AnnData needs an older pandas, and so has an environment of its own.
        python = TARGET / "single-cell/bin/python" if "scanpy" in code else sys.executable
        command = {
            "sh": ["bash", "-euo", "pipefail", "-c"],
            "python": [python, "-c"],
            "r": ["Rscript", "-e"],
        }[language]
        variables = os.environ | {
            "PATH": f"{TARGET / 'debug'}:{os.environ['PATH']}",
            "NMF_BINARY": str(TARGET / "debug/nmf"),
            "PYTHONPATH": str(ROOT / "python"),
            "CURL_HOME": str(self.directory),
            "MPLBACKEND": "agg",
        }
        # Files and not pipes, which a service in the background would keep open.
        output, errors = self.directory / "stdout.log", self.directory / "stderr.log"
        with output.open("w") as stdout, errors.open("w") as stderr:
            process = subprocess.Popen(
                [*command, self.localised(code)],
                cwd=self.directory,
                env=variables,
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
            )
        try:
            status = process.wait()
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        if status != 0:
            raise AssertionError(f"{code}\nfailed:\n{output.read_text()}\n{errors.read_text()}")
        return output.read_text()

    def follow(self, page_examples):
        for name in {name for example in page_examples for name in example.real_files}:
            shutil.copy(Path(DATA) / REAL_FILES[name], self.directory / name)
        in_shell = [example for example in page_examples if example.language == "sh"]
        script = f"echo '{END_OF_EXAMPLE}'\n".join(example.code for example in in_shell)
        outputs = self.execute("sh", script).split(f"{END_OF_EXAMPLE}\n")
        for example in page_examples:
            if example.language == "sh":
                example.printed = outputs.pop(0)
            else:
                example.printed = self.execute(example.language, example.code)

    def table(self, name):
        separator = "\t" if name.endswith(".tsv") else ","
        return pd.read_csv(self.directory / name, sep=separator, index_col=0)

    def json(self, name):
        return json.loads((self.directory / name).read_text())


class Examples(unittest.TestCase):
    """One test for each page. Its `check_<page>` checks what the page itself does not show."""

    def follow_page(self, page):
        runnable = [example for example in examples(page) if example.runs]
        chosen = [example for example in runnable if DATA or not example.real_files]
        directory = self.enterContext(data_directory())
        service = self.enterContext(serving("debug", source_urls=directory.as_uri()))
        reader = Reader(directory, service)
        reader.follow(chosen)
        for example in chosen:
            self.assertTrue(shows(example.shown, example.printed), example)
        for job in service.jobs():
            job = service.get(job["links"]["self"], wait=True)
            self.assertEqual(job["status"], "succeeded", job)
        if chosen != runnable:
            self.skipTest("set NMF_TEST_DATA to run the rest of this page")
        if check := getattr(self, f"check_{name_of(page)}", None):
            check(reader, chosen)
        else:
            self.assertTrue(all(each.shown for each in chosen), "show the output, or add a check")

    def check_readme(self, reader, _):
        v, fitted = (
            reader.table("examples/sectors.csv"),
            reader.table("w.csv") @ reader.table("h.csv"),
        )
        error = np.linalg.norm(v - fitted) / np.linalg.norm(v)
        self.assertAlmostEqual(error, reader.table("trace.csv")["relative_error"].iloc[-1])

    def check_results(self, reader, _):
        low = reader.table("w_at_least.csv")
        self.assertEqual(low.shape, (39, 5))
        self.assertGreater(low.loc["nori", "component_1"], low.loc["flour", "component_1"])

    def check_rank(self, reader, _):
        survey = reader.json("survey/survey.json")
        self.assertEqual([each["rank"] for each in survey["ranks"]], [4, 5, 6])
        self.assertEqual(survey["suggested_rank"], 5)

    def check_recipes(self, reader, page_examples):
        _, topics, *others = (example.printed.splitlines() for example in page_examples)
        programs, signatures, sources, *worst_species, parts = map(json.loads, sum(others, []))
        self.assertTrue(any("cricket" in topic for topic in topics), topics)
        self.assertLessEqual({"CD3D", "CD79A", "NKG7", "S100A9"}, set(np.ravel(programs)))
        # These 21 tumours have APOBEC's two signatures only together.
        self.assertGreater(max(dict(signatures).get(name, 0) for name in ("SBS2", "SBS13")), 0.7)
        self.assertGreater(dict(signatures)["SBS3"], 0.9)
        self.assertLess(sources["Q_robust"], min(sources["Q_true"], 64_800))
        self.assertEqual([q_ratio > 1 for _, q_ratio in worst_species], [True] * 3)
        self.assertLess(parts["relative_error"], 1e-3)
        self.assertEqual(reader.table("scores.tsv").shape, (3774, 7))
        self.assertLess((reader.table("exposures.tsv") > 0).sum().mean(), 15)
        contributions = pd.read_excel(reader.directory / "sources.xlsx", "W", index_col=0)
        np.testing.assert_allclose(contributions.mean(), 1)
        self.assertEqual(np.load(reader.directory / "endmembers.npy").shape, (100, 4))
        self.assertEqual(len(np.load(reader.directory / "model.npz")["W"]), 900)
        self.assertEqual(np.load(reader.directory / "parts.npy").shape, (1024, 17))

    def check_clients(self, reader, page_examples):
        saved = pd.read_excel(reader.directory / "result.xlsx", "H", index_col=0)
        self.assertEqual(saved.shape, (3, 15))
        self.assertEqual(reader.table("results/h.csv").shape, (3, 15))
        self.assertEqual(len(reader.json("survey/survey.json")["ranks"]), 3)
        (in_r,) = (example.code for example in page_examples if example.language == "r")
        both_errors = """
            v <- as.matrix(read.csv("examples/pollutants.csv", row.names = 1, check.names = FALSE))
            stopifnot(identical(dimnames(w %*% h), dimnames(v)))
            squares <- function(x) sum(x^2, na.rm = TRUE)
            cat(sqrt(squares(v - w %*% h) / squares(v)), job$result$relative_error)
        """
        printed = reader.execute("r", in_r + both_errors)
        self.assertAlmostEqual(*map(float, printed.split()), places=6)
        with self.assertRaisesRegex(AssertionError, r"min\(m, n\)"):
            reader.execute("r", in_r.replace("rank = 3", "rank = 300"))

    def check_service(self, reader, _):
        with serving("debug", data_dir=str(reader.directory / "monday")) as restored:
            self.assertIn(b'nmf_jobs{status="succeeded"} 1', restored.send("GET", "/metrics"))

    def check_large_data(self, reader, _):
        (job,) = reader.service.jobs()
        self.assertEqual(reader.service.factor(job, "w").shape, (job["matrix"]["rows"], 20))

    def check_routes(self, reader, _):
        sizes = [(job["matrix"]["rows"], job["result"]["rank"]) for job in reader.service.jobs()]
        self.assertEqual(sizes, [(4, 2), (4, 2), (2, 1)])

    def check_formats(self, reader, _):
        (matrix,) = reader.service.get("/matrices")["items"]
        corner = reader.service.get(f"/matrices/{matrix['id']}/corner")
        self.assertRegex(corner["col_labels"][0], "^[ACGT]{16}")
        self.assertEqual(len(corner["row_labels"]), 6)


def name_of(page):
    return Path(page).stem.lower().replace("-", "_")


for each in PAGES:
    if any(example.runs for example in examples(each)):
        setattr(Examples, f"test_{name_of(each)}", lambda self, page=each: self.follow_page(page))


class Pages(unittest.TestCase):
    def test_each_guide_opens_with_an_example_that_runs_anywhere(self):
        guides = [page for page in PAGES if page.startswith("docs/guides/")]
        self.assertTrue(guides)
        for page in guides:
            with self.subTest(page):
                first = examples(page)[0]
                self.assertTrue(first.runs and first.shown and not first.real_files, first)
                self.assertIn(first.code, (ROOT / page).read_text().split("\n## ")[0])

    def test_no_example_escapes_by_its_language_or_its_page(self):
        self.assertEqual(len({name_of(page) for page in PAGES}), len(PAGES))
        for page in PAGES:
            with self.subTest(page):
                self.assertLessEqual({block[0] for block in blocks(page)}, PROGRAMS | OTHER_BLOCKS)

    def test_output_that_differs_from_what_is_shown_is_noticed(self):
        printed = "rank 5\nerror 0.505\ndone\n"
        self.assertTrue(shows("rank 5\ndone\n", printed))
        self.assertTrue(shows("error 0.5...\n", printed))
        for shown in ("rank 6\n", "error 0.5\n", "done\nrank 5\n"):
            self.assertFalse(shows(shown, printed), shown)
