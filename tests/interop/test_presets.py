"""Each preset on generated data with planted parts, and on a real file of its kind."""

import os
import unittest
from pathlib import Path

import numpy as np
from sklearn.metrics import normalized_mutual_info_score as nmi

from bench import field_data, presets
from bench.planted import matched
from bench.planted_presets import CHECKS, fit
from bench.service import serving


def setUpModule():
    global service
    service = unittest.enterModuleContext(serving("debug"))


def markers(job):
    items = service.get(job["links"]["components"])["items"]
    return [[marker["index"] for marker in item["markers"]] for item in items]


class Planted(unittest.TestCase):
    def check(self, preset, rank):
        job, value = CHECKS[preset][0](service, np.random.default_rng(7), rank)
        self.assertEqual(job["result"]["rank"], rank)
        return job, value

    def assert_marks_each_part(self, job):
        parts = [{index // field_data.MARKERS for index in own} for own in markers(job)]
        self.assertCountEqual(parts, [{k} for k in range(len(parts))])

    def test_signatures_sum_to_one_and_exposures_are_the_tumours_own_mutations(self):
        job, score = self.check("signatures", 6)
        self.assertGreater(score, 2.95)
        totals = field_data.signatures(np.random.default_rng(7), 6).v.sum(axis=0)
        np.testing.assert_allclose(service.factor(job, "w").sum(axis=0), 1)
        np.testing.assert_allclose(service.factor(job, "h").sum(axis=0), totals, rtol=0.03)

    def test_gene_programs(self):
        job, score = self.check("gene_programs", 4)
        self.assertGreater(score, 0.95)
        self.assert_marks_each_part(job)

    def test_topics_among_stop_words(self):
        problem = field_data.topics(np.random.default_rng(7), 4)
        job = fit(service, problem, "topics", rank=4)
        self.assert_marks_each_part(job)
        plain = fit(service, problem, "none", rank=4)
        ours, theirs = (
            nmi(problem.h.argmax(axis=0), service.factor(one, "h").argmax(axis=0))
            for one in (job, plain)
        )
        self.assertGreater(ours, theirs + 0.2)

    def test_unmixing_gives_abundances_that_sum_to_one(self):
        job, angle = self.check("unmixing", 3)
        self.assertLess(angle, 3)
        h = service.factor(job, "h")
        np.testing.assert_allclose(np.linalg.lstsq(h.T, np.ones(h.shape[1]))[0], 1, rtol=1e-3)

    def test_sources_have_contributions_of_mean_one_and_intervals(self):
        job, cosine = self.check("sources", 4)
        self.assertGreater(cosine, 0.98)
        np.testing.assert_allclose(service.factor(job, "w").mean(axis=0), 1)
        low, high = (service.factor(job, "h", f"&quantile={share}") for share in (0.05, 0.95))
        self.assertGreater(np.mean(low < high), 0.95)

    def test_sources_in_mixed_units_need_no_uncertainties(self):
        problem, u = field_data.sources(np.random.default_rng(7), 4)
        h = service.factor(fit(service, problem, "sources", rank=4, bootstrap=0), "h")
        self.assertGreater(matched(*((x / u.mean(0)).T for x in (problem.h, h)))[2].min(), 0.95)

    def test_ratings(self):
        self.assertLess(self.check("ratings", 3)[1], 0.5)


class Defaults(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.v = field_data.signatures(np.random.default_rng(0), 2, 24).v
        cls.request = {"matrix_id": service.upload(cls.v), "max_iterations": 20}

    def params(self, preset, **given):
        return service.run(self.request | {"preset": preset, "rank": 2} | given)["params"]

    def test_a_preset_is_no_more_than_its_params(self):
        for preset in CHECKS:
            with self.subTest(preset):
                job = service.run(self.request | {"preset": preset, "rank": "2"})
                self.assertEqual(job["request"], self.request | {"preset": preset, "rank": 2})
                for request in (job["params"], job["params"] | {"preset": None}):
                    again = service.run(request)
                    self.assertEqual(again["params"] | {"preset": preset}, job["params"])
                    self.assertEqual(service.download(again), service.download(job))

    def test_a_request_holds_only_what_is_not_a_default(self):
        job = service.run(self.request | {"rank": 2, "seed": 0, "loss": "kl", "solver": "auto"})
        self.assertEqual(job["request"], self.request | {"rank": 2, "loss": "kl"})

    def test_one_override_never_needs_another(self):
        for preset, given, expected in (
            ("signatures", {"restarts": 1}, {"combine": "best", "l1_h": 0.003}),
            ("signatures", {"samples": "rows"}, {"normalize": "h_l1", "l1_w": 0.003, "l1_h": 0}),
            ("signatures", {"scale": "none", "loss": "frobenius"}, {"restarts": 16}),
            ("signatures", {"rank": None, "ranks": [2, 3], "restarts": 2}, {"resample": True}),
            ("sources", {"bootstrap": 0}, {"block": 1, "restarts": 20}),
            ("gene_programs", {"top_features": "all"}, {"scale": "unit_variance"}),
            ("unmixing", {"l1_h": 0.01}, {"l1_slack": None, "normalize": "h_fractions"}),
            ("topics", {"theta": 0.5}, {"normalize": "none", "restarts": 10}),
        ):
            with self.subTest(preset=preset, given=given):
                params = self.params(preset, **given)
                self.assertEqual(params, params | given | expected)

    def test_what_the_data_are_does_not_give_way(self):
        with self.assertRaisesRegex(RuntimeError, "solver=hals does not support loss=kl"):
            self.params("signatures", solver="hals")

    def test_given_parts_are_projected_on(self):
        for preset in CHECKS:
            with self.subTest(preset):
                first = service.run(self.request | {"preset": preset, "rank": 2})
                side = "h" if first["params"]["samples"] == "rows" else "w"
                on_it = {f"fixed_{side}_id": f"{first['id']}/{side}", "rank": None}
                params = self.params(preset, **on_it)
                self.assertEqual((params["rank"], params["scale"]), (2, first["params"]["scale"]))
                self.assertEqual(params["select"], preset == "signatures")


@unittest.skipUnless(os.environ.get("NMF_TEST_DATA"), "set NMF_TEST_DATA for the real files")
class Real(unittest.TestCase):
    def test_news_articles_give_their_five_sports(self):
        _, score, named = presets.topic_scores(service, Path(os.environ["NMF_TEST_DATA"]))
        self.assertGreaterEqual(score, 0.87)
        self.assertEqual(named, len(presets.SPORTS))

    def test_unseen_ratings_are_predicted(self):
        *_, error = presets.rating_error(service, Path(os.environ["NMF_TEST_DATA"]))
        self.assertLessEqual(error, 0.94)

    def test_blood_cells_give_their_types_and_cnmfs_markers(self):
        data = Path(os.environ["NMF_TEST_DATA"])
        job = presets.fit(service, data / "truth/pbmc_facs.h5ad", "gene_programs", rank=7)[1]
        leading = service.factor(job, "w").argmax(axis=1)
        self.assertGreater(nmi(presets.cell_types(data), leading), 0.86)
        self.assertGreaterEqual(presets.programs_found(job, data), 6)
