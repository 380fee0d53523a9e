"""The commands in the manual do what it says."""

import json
import os
import re
import shutil
import subprocess
import sys
import unittest
from pathlib import Path

import numpy as np
import pandas as pd

from bench.field_data import unmixing
from bench.service import TARGET, data_directory, serving

ROOT = TARGET.parent
RECIPE_FILES = {
    "counts.mtx": "bench/bbcsport.mtx",
    "terms.txt": "bench/bbcsport.terms",
    "cells.h5ad": "truth/pbmc_facs.h5ad",
    "new_cells.h5ad": "truth/pbmc_facs.h5ad",
    "ratings.csv": "truth/ratings_train.csv",
    "mutations.txt": "files/Samples_SBS.txt",
    "cosmic.txt": "truth/COSMIC_v3.4_SBS_GRCh37.txt",
    "concentrations.csv": "files/Dataset-BatonRouge-con.csv",
    "uncertainties.csv": "files/Dataset-BatonRouge-unc.csv",
    "images.npy": "bench/swimmer.npy",
}


def commands(page, language="sh"):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


class Manual(unittest.TestCase):
    def shell(self, script, directory, service):
        script = script.replace("localhost:8080", service.url)
        variables = os.environ | {"PATH": f"{TARGET / 'debug'}:{os.environ['PATH']}"}
        command = ["bash", "-euo", "pipefail", "-c", script]
        done = subprocess.run(command, cwd=directory, env=variables, capture_output=True, text=True)
        self.assertEqual(done.returncode, 0, done.stderr)
        self.assertNotIn('"type":"about:blank"', done.stdout)
        return done.stdout

    def test_the_first_steps(self):
        blocks = commands("README.md") + commands("docs/api.md") + commands("docs/client.md")
        blocks = [block for block in blocks if not re.search("^(make|docker) ", block, re.M)]
        with data_directory() as directory, serving("debug") as service:
            shutil.copytree(ROOT / "examples", directory / "examples")
            printed = self.shell("".join(blocks), directory, service)
            self.assertRegex(printed, r"component_\d: (sushi rice|nori), ")
            self.assertEqual(pd.read_csv(directory / "w.csv", index_col=0).shape, (4, 2))
            self.assertEqual(pd.read_csv(directory / "results/h.csv", index_col=0).shape[1], 15)

    def test_the_examples_in_python(self):
        *blocks, _ = commands("docs/python.md", "python")
        variables = os.environ | {"NMF_BINARY": str(TARGET / "debug/nmf")}
        with data_directory() as directory:
            shutil.copytree(ROOT / "examples", directory / "examples")
            command = [sys.executable, "-c", "".join(blocks)]
            self.assertIn(
                b"(16, 64)", subprocess.check_output(command, cwd=directory, env=variables)
            )
            self.assertEqual(
                pd.read_excel(directory / "result.xlsx", "H", index_col=0).shape, (3, 15)
            )

    def test_the_example_in_r(self):
        (script,) = commands("docs/client.md", "r")
        check = """
            v <- as.matrix(read.csv("examples/pollutants.csv", row.names = 1, check.names = FALSE))
            stopifnot(identical(dimnames(w %*% h), dimnames(v)))
            squares <- function(x) sum(x^2, na.rm = TRUE)
            cat(sqrt(squares(v - w %*% h) / squares(v)), job$result$relative_error)
        """
        with serving("debug") as service:
            script = script.replace("http://localhost:8080", service.url) + check

            def run(script):
                command = ["Rscript", "-"]
                return subprocess.run(
                    command, input=script, cwd=ROOT, capture_output=True, text=True
                )

            done = run(script)
            self.assertEqual(done.returncode, 0, done.stderr)
            self.assertAlmostEqual(*map(float, done.stdout.split()), places=6)
            self.assertIn("min(m, n)", run(script.replace("rank = 3", "rank = 300")).stderr)

    @unittest.skipUnless(os.environ.get("NMF_TEST_DATA"), "set NMF_TEST_DATA to run the recipes")
    def test_the_recipes(self):
        with data_directory() as directory, serving("debug") as service:
            for name, source in RECIPE_FILES.items():
                shutil.copy(Path(os.environ["NMF_TEST_DATA"]) / source, directory / name)
            np.save(directory / "scene.npy", unmixing(np.random.default_rng(0), 4, 300).v)
            lines = self.shell(
                "".join(commands("docs/recipes.md")), directory, service
            ).splitlines()
            topics = lines[:5]
            programs, signatures, sources, *worst_species, parts = map(json.loads, lines[5:])
            self.assertTrue(any("cricket" in topic for topic in topics), topics)
            self.assertLessEqual({"CD3D", "CD79A", "NKG7", "S100A9"}, set(np.ravel(programs)))
            # These 21 tumours have APOBEC's two signatures only together.
            self.assertGreater(
                max(dict(signatures).get(name, 0) for name in ("SBS2", "SBS13")), 0.7
            )
            self.assertGreater(dict(signatures)["SBS3"], 0.9)
            self.assertLess(sources["Q_robust"], min(sources["Q_true"], 64_800))
            self.assertEqual([q_ratio > 1 for _, q_ratio in worst_species], [True] * 3)
            self.assertLess(parts["relative_error"], 1e-3)

            def table(name):
                return pd.read_csv(directory / name, sep="\t", index_col=0)

            self.assertEqual(table("scores.tsv").shape, (3774, 7))
            self.assertLess((table("exposures.tsv") > 0).sum().mean(), 15)
            contributions = pd.read_excel(directory / "sources.xlsx", "W", index_col=0)
            np.testing.assert_allclose(contributions.mean(), 1)
            self.assertEqual(np.load(directory / "endmembers.npy").shape, (100, 4))
            self.assertEqual(len(np.load(directory / "model.npz")["W"]), 900)
            self.assertEqual(np.load(directory / "parts.npy").shape, (1024, 17))
