"""The rank, the parts and their intervals, where the truth is known."""

import unittest

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.sparse

from bench import field_data, truth
from bench.planted import KINDS, factors, gaussian, matched, planted
from bench.service import serving

SMALL = (100, 150)


def setUpModule():
    global service
    service = unittest.enterModuleContext(serving("debug"))


def run(v, **params):
    return service.run({"matrix_id": service.upload(v), **params})


def codes(job):
    return {warning["code"] for warning in job["warnings"]}


def factor(job, name, query=""):
    return service.factor(job, name, query)


def components(job, field):
    return [item[field] for item in service.get(job["links"]["components"])["items"]]


class Rank(unittest.TestCase):
    def test_a_matrix_too_small_for_trials_has_factors_when_time_runs_out(self):
        job = run(np.array([[1.0, 2], [3, 4]]), rank="auto", max_seconds=1e-9)
        self.assertEqual(job["result"]["rank"], 1)

    def test_a_rare_part_is_found_by_its_recurrence(self):
        problem = field_data.signatures(np.random.default_rng(0), 10, 150)
        job = run(problem.v, preset="signatures")
        ranks = service.get(job["links"]["survey"])["ranks"]
        by_held_out_cells = next(at for at in ranks if at["stable_parts"] is not None)["rank"]
        self.assertLess(by_held_out_cells, 10)
        self.assertEqual(job["result"]["rank"], 10)
        self.assertGreater(matched(problem.w, factor(job, "w"))[2].min(), 0.9)
        self.assertLessEqual(codes(job), {"parts_dropped"})

    def test_the_planted_rank_is_found_under_each_kind_of_noise(self):
        for kind, rank in zip(KINDS, (12, 9, 4, 6, 7, 3, 8), strict=True):
            with self.subTest(kind):
                problem = planted(kind, rank, 7, SMALL)
                job = run(problem.v, rank="auto", **problem.params)
                self.assertEqual(job["result"]["rank"], rank)
                self.assertGreater(np.median(matched(problem.w, factor(job, "w"))[2]), 0.97)
                self.assertLessEqual(codes(job), {"missing_values"})
                self.assertLessEqual(job["progress"]["runs"], 60)
                survey = service.get(job["links"]["survey"])
                errors = {at["rank"]: at["holdout_error"] for at in survey["ranks"]}
                self.assertLess(errors[rank], errors[rank - 1])
                self.assertIn(rank + 1, errors)

    def test_a_slow_rise_of_the_evidence_is_not_taken_for_its_turn(self):
        self.assertEqual(
            run(planted("60% missing", 14, 2, SMALL).v, rank="auto")["result"]["rank"], 14
        )

    def test_exact_data_get_their_rank_and_no_more(self):
        w, h = factors(np.random.default_rng(0), 6, SMALL)
        self.assertEqual(run(w @ h, rank="auto")["result"]["rank"], 6)

    def test_noise_has_rank_one(self):
        g = np.random.default_rng(0)
        for v, loss in [(g.random(SMALL), "frobenius"), (g.poisson(3.0, SMALL), "kl")]:
            job = run(v, rank="auto", loss=loss)
            self.assertEqual((job["result"]["rank"], codes(job)), (1, {"flat_evidence"}))

    def test_the_suggestion_does_not_depend_on_where_a_range_begins(self):
        v = scipy.linalg.block_diag(*(np.full((20, 20), level) for level in (1000, 900, 0.5)))
        for asked in [{"ranks": "1..4"}, {"ranks": "2..4"}, {"rank": "auto"}]:
            self.assertEqual(run(v, loss="kl", **asked)["result"]["rank"], 3, asked)

    def test_a_very_sparse_matrix_is_judged_by_its_nonzeros(self):
        g, size = np.random.default_rng(0), 20_000
        block = g.integers(4, size=100_000)
        rows, cols = (5000 * block + g.integers(5000, size=len(block)) for _ in "rc")
        v = scipy.sparse.coo_array((np.ones(len(block)), (rows, cols)), (size, size)).tocsr()
        self.assertEqual(run(v, rank="auto", loss="kl")["result"]["rank"], 4)

    def test_outliers_that_choose_the_rank_are_told_of_and_robust_sees_past_them(self):
        g = np.random.default_rng(0)
        v = gaussian(g, *factors(g, 5, SMALL)).v * np.where(g.random(SMALL) < 0.002, 300, 1)
        self.assertIn("holdout_dominated", codes(run(v, ranks="1..8")))
        for asked in [{"ranks": "1..8"}, {"rank": "auto"}]:
            self.assertEqual(run(v, robust=True, **asked)["result"]["rank"], 5)

    def test_a_search_that_meets_its_limit_or_has_no_cells_to_spare_says_so(self):
        job = run(planted("Gaussian", 8, 0, SMALL).v, rank="auto", max_rank=4)
        self.assertEqual(job["result"]["rank"], 4)
        self.assertIn("rank_at_limit", codes(job))
        self.assertIn("holdout_failed", codes(run(np.array([[1.0, 0], [0, 0]]), rank="auto")))


class Stability(unittest.TestCase):
    def test_a_consensus_has_the_planted_parts_and_their_best_usages(self):
        problem = planted("Gaussian", 5, 0, SMALL)
        for samples, resample in [("columns", False), ("rows", True)]:
            v = problem.v if samples == "columns" else problem.v.T
            job = run(v, rank=5, combine="consensus", samples=samples, resample=resample)
            w, h = factor(job, "w"), factor(job, "h")
            parts, usages = (w, h) if samples == "columns" else (h.T, w.T)
            self.assertGreater(matched(problem.w, parts)[2].min(), 0.995)
            best = np.transpose([scipy.optimize.nnls(parts, column)[0] for column in problem.v.T])
            np.testing.assert_allclose(usages, best, atol=1e-3 * best.max())
            error = np.linalg.norm(v - w @ h) / np.linalg.norm(v)
            self.assertAlmostEqual(job["result"]["relative_error"], error)
            self.assertGreater(min(components(job, "stability")), 0.95)

    def test_parts_beyond_the_true_ones_are_called_unstable(self):
        v = planted("Gaussian", 3, 0, SMALL).v
        self.assertEqual(components(run(v, rank=3), "stability"), [None] * 3)
        self.assertEqual(codes(run(v, rank=3, restarts=6)), set())
        job = run(v, rank=7, restarts=6)
        self.assertIn("unstable_components", codes(job))
        self.assertTrue(all(0 <= value <= 1 for value in components(job, "stability")))

    def test_a_part_that_one_sample_alone_has_does_not_recur(self):
        problem = planted("Gaussian", 4, 0, SMALL)
        job = run(problem.v, rank="auto", combine="consensus", resample=True)
        self.assertEqual((job["result"]["rank"], codes(job)), (4, set()))
        problem.v[:, 0] = 8 * np.random.default_rng(0).gamma(0.4, 1, SMALL[0])
        job = run(problem.v, rank=5, bootstrap=30)
        lone = matched(problem.v[:, :1], factor(job, "w"))[1][0]
        found = components(job, "found_again")
        # A resample has a given sample with the chance 1 − 1/e.
        self.assertAlmostEqual(found.pop(lone), 0.63, delta=0.2)
        self.assertGreater(min(found), 0.8)
        self.assertIn("not_found_again", codes(job))


class Intervals(unittest.TestCase):
    def test_they_cover_the_truth(self):
        for kind in ["Gaussian", "Poisson", "60% missing"]:
            for share in truth.coverage(service, planted(kind, 4, 7, SMALL), 30):
                self.assertTrue(0.8 <= share <= 0.99, (kind, share))

    def test_against_fixed_parts_they_are_those_of_least_squares(self):
        g = np.random.default_rng(0)
        w = g.gamma(0.4, 1, (200, 3)) + 0.5
        v = g.normal(w @ (1 + g.random((3, 40))), 0.1)
        job = run(v, fixed_w_id=service.upload(w), bootstrap=100)
        widths = factor(job, "h", "&quantile=0.95") - factor(job, "h", "&quantile=0.05")
        expected = 2 * 1.645 * 0.1 * np.sqrt(np.diag(np.linalg.inv(w.T @ w)))
        np.testing.assert_allclose(widths.mean(1), expected, rtol=0.1)

    def test_blocks_allow_for_samples_that_repeat_their_neighbours(self):
        v = np.repeat(planted("Gaussian", 3, 0, (60, 40)).v, 10, axis=1)

        def width(block):
            job = run(v, rank=3, bootstrap=30, block=block)
            return np.median(factor(job, "w", "&quantile=0.9") - factor(job, "w", "&quantile=0.1"))

        self.assertGreater(width(20), 1.7 * width(1))
