"""The commands in the manual do what it says."""

import json
import os
import re
import shutil
import subprocess
import unittest
from pathlib import Path

import numpy as np
import pandas as pd

from bench.service import TARGET, data_directory, serving

ROOT = TARGET.parent
RECIPE_FILES = {
    "counts.mtx": "bench/bbcsport.mtx",
    "terms.txt": "bench/bbcsport.terms",
    "expression.gct": "files/all_aml_train.gct",
    "new_samples.gct": "files/all_aml_train.gct",
    "mutations.txt": "files/Samples_SBS.txt",
    "cosmic.txt": "truth/COSMIC_v3.4_SBS_GRCh37.txt",
    "concentrations.csv": "files/Dataset-BatonRouge-con.csv",
    "uncertainties.csv": "files/Dataset-BatonRouge-unc.csv",
    "images.npy": "bench/swimmer.npy",
}


def commands(page):
    return re.findall(r"```sh\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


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
            self.shell("".join(blocks), directory, service)
            self.assertEqual(pd.read_csv(directory / "w.csv", index_col=0).shape, (4, 2))
            self.assertEqual(pd.read_csv(directory / "results/h.csv", index_col=0).shape[1], 15)

    @unittest.skipUnless(os.environ.get("NMF_TEST_DATA"), "set NMF_TEST_DATA to run the recipes")
    def test_the_recipes(self):
        with data_directory() as directory, serving("debug") as service:
            for name, source in RECIPE_FILES.items():
                shutil.copy(Path(os.environ["NMF_TEST_DATA"]) / source, directory / name)
            lines = self.shell(
                "".join(commands("docs/recipes.md")), directory, service
            ).splitlines()
            topics, survey = lines[:5], lines[5:8]
            signatures, sources, *worst_species, parts = map(json.loads, lines[8:])
            self.assertTrue(any("cricket" in topic for topic in topics), topics)
            self.assertEqual([json.loads(line)["rank"] for line in survey], [2, 3, 4])
            self.assertGreater(dict(signatures)["SBS13"], 0.7)
            self.assertLess(sources["Q_robust"], min(sources["Q_true"], 64_800))
            self.assertEqual([q_ratio > 1 for _, q_ratio in worst_species], [True] * 3)
            self.assertLess(parts["relative_error"], 1e-3)

            def table(name, **options):
                return pd.read_csv(directory / name, sep="\t", index_col=0, **options)

            self.assertEqual(table("clusters_at_rank_2.tsv", header=None).shape, (38, 1))
            self.assertEqual(table("scores.tsv").shape, (table("programs.tsv").shape[1], 38))
            self.assertLess((table("exposures.tsv") > 0).sum().mean(), 15)
            profiles = pd.read_excel(directory / "sources.xlsx", "H", index_col=0)
            np.testing.assert_allclose(profiles.sum(axis=1), 1)
            self.assertEqual(np.load(directory / "parts.npy").shape, (1024, 17))
