"""The negative binomial's dispersion, robust fits and the diagnostics, against NumPy."""

import io
import unittest

import numpy as np
import scipy.optimize
import scipy.sparse
import scipy.special
import scipy.stats

from bench.planted import factors, gaussian, matched, overdispersed, planted, poisson
from bench.service import serving

SMALL = (100, 150)


def setUpModule():
    global service
    service = unittest.enterModuleContext(serving("debug"))


def run(v, **params):
    """The job, W and H. A parameter may be a matrix."""
    request = {"matrix_id": service.upload(v)}
    for name, value in params.items():
        request |= {name: value} if np.isscalar(value) else {f"{name}_id": service.upload(value)}
    job = service.run(request)
    return job, *(np.load(io.BytesIO(file)) for file in service.download(job))


def codes(job):
    return {warning["code"] for warning in job["warnings"]}


class Dispersion(unittest.TestCase):
    def test_it_is_estimated_and_the_objective_is_half_the_deviance(self):
        for alpha in (0.01, 0.1, 1):
            g = np.random.default_rng(0)
            v = overdispersed(g, *factors(g, 4, SMALL), alpha).v
            for given in (v, scipy.sparse.csr_array(v)):
                job, w, h = run(given, rank=4, loss="negative_binomial")
                size = 1 / job["result"]["dispersion"]
                self.assertAlmostEqual(size * alpha, 1, delta=0.1)
                best, fitted = (
                    scipy.stats.nbinom.logpmf(v, size, size / (size + mean)).sum()
                    for mean in (v, w @ h)
                )
                self.assertAlmostEqual(job["result"]["objective"] / (best - fitted), 1, 5)

    def test_poisson_counts_have_next_to_none(self):
        job, *_ = run(planted("Poisson", 4, 0, SMALL).v, rank=4, loss="negative_binomial")
        self.assertLess(job["result"]["dispersion"], 1e-3)

    def test_deep_samples_do_not_decide_the_parts(self):
        g = np.random.default_rng(0)
        w, h = factors(g, 4, SMALL)
        v = overdispersed(g, w, h * np.where(np.arange(SMALL[1]) < 3, 300, 1), 0.2).v
        kl, ours = (
            matched(w, run(v, rank=4, loss=loss)[1])[2].min()
            for loss in ("kl", "negative_binomial")
        )
        self.assertTrue(kl < 0.95 and ours > 0.99, (kl, ours))

    def test_a_rank_chosen_under_kl_comes_with_a_word_on_overdispersion(self):
        job, *_ = run(planted("overdispersed", 4, 0, SMALL).v, rank="auto", loss="kl")
        self.assertIn("overdispersed", codes(job))


class Robust(unittest.TestCase):
    def test_planted_parts_survive_outliers_with_every_other_option(self):
        g = np.random.default_rng(0)
        w, h = factors(g, 5, SMALL)
        spoilt = np.where(g.random(SMALL) < 0.01, 30, 1)
        v, counts = gaussian(g, w, h).v * spoilt, poisson(g, w, h).v * spoilt
        self.assertLess(matched(w, run(v, rank=5)[1])[2].min(), 0.9)
        for data, params in [
            (v, {}),
            (v, {"uncertainty": np.full(SMALL, 0.1)}),
            (v, {"weights": g.lognormal(0, 0.5, SMALL)}),
            (v, {"l1_h": 0.001}),
            (v, {"solver": "bpp"}),
            (np.where(g.random(SMALL) < 0.3, np.nan, v), {}),
            (counts, {"loss": "kl"}),
            (scipy.sparse.csr_array(counts), {"loss": "kl"}),
            (overdispersed(g, w, h).v * spoilt, {"loss": "negative_binomial"}),
        ]:
            with self.subTest(list(params.items())[:1] if "loss" in params else list(params)):
                job, found, _ = run(data, rank=5, robust=True, **params)
                self.assertGreater(matched(w, found)[2].min(), 0.98)
                self.assertTrue(job["result"]["converged"])
                self.assertTrue(0.5 < job["result"]["discounted_cells"] / np.sum(spoilt > 1) < 1.5)
        usages = run(v, fixed_w=w, robust=True)[2]
        self.assertLess(np.linalg.norm(usages - h) / np.linalg.norm(h), 0.05)

    def test_real_peaks_are_no_outliers(self):
        g = np.random.default_rng(0)
        w, h = factors(g, 3, SMALL)
        w = np.c_[w, 300 * g.random(SMALL[0]) * (np.arange(SMALL[0]) < 10)]
        h = np.r_[h, [g.random(SMALL[1]) * (np.arange(SMALL[1]) < 15)]]
        job, *found = run(gaussian(g, w, h).v, rank=4, robust=True)
        self.assertLess(abs(found[0] @ found[1] - w @ h).max(), 1)
        self.assertLess(job["result"]["discounted_cells"], 30)

    def check_epas_rule(self, v, u, rank):
        job, w, h = run(v, rank=rank, uncertainty=u, robust=True)
        result, z = job["result"], abs(v - w @ h) / u
        inflated = u * np.sqrt(np.maximum(z / 4, 1))
        self.assertEqual((result["converged"], result["discounted_cells"]), (True, np.sum(z > 4)))
        self.assertAlmostEqual(2 * result["objective"] / np.sum(z**2), 1)
        robust = np.sum(((v - w @ h) / inflated) ** 2)
        self.assertAlmostEqual(2 * result["robust_objective"] / robust, 1)
        # The fit is the best one under the uncertainties that it leads to.
        rows = zip(v, inflated, strict=True)
        least = sum(scipy.optimize.nnls((h / u).T, row / u)[1] ** 2 for row, u in rows)
        self.assertGreater(least / robust, 0.999)

    def test_with_uncertainties_the_rule_is_epas(self):
        v = planted("1% outliers", 4, 0, SMALL).v
        self.check_epas_rule(v, 0.1 + 0.02 * np.random.default_rng(0).random(SMALL), 4)


class Diagnostics(unittest.TestCase):
    def test_each_line_is_measured_and_the_bad_ones_stand_out(self):
        g = np.random.default_rng(0)
        v, u = gaussian(g, *factors(g, 3, SMALL)).v + 0.5, np.full(SMALL, 0.1)
        u[7] /= 4
        v[:, 20] += g.random(SMALL[0])
        v[g.random(SMALL) < 0.05] = np.nan
        job, w, h = run(v, rank=4, uncertainty=u)
        counted = ~np.isnan(v)
        v, y = np.where(counted, v, 0), np.where(counted, w @ h, 0)
        spare = 1 - (w.size + h.size) / counted.sum()
        found = service.get(job["links"]["diagnostics"])
        for name, axis in [("rows", 1), ("cols", 0)]:
            residual, data, fit = (np.linalg.norm(x, axis=axis) for x in (v - y, v, y))
            q = np.sum(((v - y) / u) ** 2, axis)
            expected = {
                "relative_error": residual / data,
                "cosine": np.sum(v * y, axis) / data / fit,
                "loss_share": q / q.sum(),
                "q_ratio": q / (spare * counted.sum(axis)),
            }
            for field, values in expected.items():
                np.testing.assert_allclose([line[field] for line in found[name]], values, 1e-6)
        worst = service.get(job["links"]["diagnostics"] + "?top=1")
        self.assertEqual([worst[name][0]["index"] for name in ("rows", "cols")], [7, 20])

    def test_the_zeros_of_a_sparse_matrix_count(self):
        g = np.random.default_rng(0)
        v = poisson(g, *factors(g, 3, SMALL), 0.3).v
        v[5] = 0
        job, w, h = run(scipy.sparse.csr_array(v), rank=3, loss="kl")
        rows = service.get(job["links"]["diagnostics"])["rows"]
        losses = scipy.special.kl_div(v, w @ h).sum(1)
        shares = [row["loss_share"] for row in rows]
        np.testing.assert_allclose(shares, losses / losses.sum(), atol=1e-9)
        self.assertEqual([rows[5][name] for name in ("relative_error", "q_ratio")], [None, None])
