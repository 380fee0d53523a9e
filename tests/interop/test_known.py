"""Fits against parts that are known: partly fixed factors, masks, selection and catalogues."""

import io
import json
import os
import unittest
from collections import Counter
from pathlib import Path

import numpy as np
import scipy.optimize
import scipy.sparse
import test_claims
from definition import Definition

from bench import known
from bench.planted import factors, gaussian, matched, overdispersed, planted, poisson
from bench.service import serving

SMALL = (100, 150)
DATA = os.environ.get("NMF_TEST_DATA")
CASES = range(int(os.environ.get("NMF_CASES", 80)))


def setUpModule():
    global service
    service = test_claims.service = unittest.enterModuleContext(serving("debug"))


def run(v, **params):
    """The job, W and H. A parameter may be a matrix."""
    return test_claims.run(v, params)


def table(rows, cols, values):
    """The id of a matrix with labels."""
    lines = [",".join(map(str, [name, *row])) for name, row in zip(rows, values, strict=True)]
    text = "\n".join([",".join(["", *cols]), *lines])
    return json.loads(service.send("POST", "/matrices", text.encode()))["id"]


def names(prefix, numbers):
    return [f"{prefix}{number}" for number in numbers]


def codes(job):
    return {warning["code"] for warning in job["warnings"]}


class Pins(unittest.TestCase):
    def test_pins_hold_and_the_rest_is_a_minimum_over_random_problems(self):
        seen = Counter()
        for seed in CASES:
            g = np.random.default_rng([seed, 2])
            v, weights, request = test_claims.random_request(g)
            for refused in ("fixed_h", "theta", "sum_to_one", "normalize"):
                request.pop(refused, None)
            rank, side = request["rank"], g.integers(2)
            shapes = [(v.shape[0], rank), (rank, v.shape[1])]
            free, values = [np.ones(shape, bool) for shape in shapes], [0, 0]
            for at in np.flatnonzero(g.random(2) < 0.5):
                free[at] = g.random(shapes[at]) < 0.8
                request[f"allowed_{'wh'[at]}"] = free[at] * 1.0
            if count := g.integers(rank + 1) if g.random() < 0.7 else 0:
                first = np.s_[:, :count] if side == 0 else np.s_[:count]
                values[side] = np.zeros(shapes[side])
                values[side][first] = g.gamma(0.5, g.choice([1e-3, 1, 1e4]), shapes[side])[first]
                # A mask that forbids what is fixed would be refused.
                values[side] *= free[side]
                free[side][first], request[f"fixed_{'wh'[side]}"] = False, values[side][first]
            shown = {name: value for name, value in request.items() if np.isscalar(value)}
            with self.subTest(case=seed, **shown, given=request.keys() - shown.keys()):
                if ran := test_claims.run(v, request, g.random() < 0.2 and not np.isnan(v).any()):
                    job, *found = ran
                    for x, is_free, pinned in zip(found, free, values, strict=True):
                        np.testing.assert_array_equal(np.where(is_free, 0, x), pinned)
                    if "unfitted_cells" not in codes(job):
                        problem = Definition(v, weights, job["params"], free)
                        seen[self.check(job, problem, *found)] += 1
        self.assertGreater(seen[True], len(CASES) / 5)

    def check(self, job, problem, w, h):
        """Says whether the fit could be held to a minimum."""
        result, total = job["result"], problem.total(w, h)[0]
        if problem.degree < 2 and (problem.product(w, h) < 1e-12 * problem.v).any():
            return False
        claimed = result["objective"] + result["penalty"]
        self.assertAlmostEqual(claimed, total, delta=1e-5 * total + 1e-12 * problem.size)
        is_solved = result["stop_reason"] in ("progress", "projected_gradient")
        is_plain = is_solved and job["params"]["stop"] == "progress" and not result["shrinkage"]
        is_doubted = any(not code.startswith("missing_") for code in codes(job))
        if is_plain := is_plain and total > 1e-10 * problem.size and not is_doubted:
            self.assertGreater(problem.polished(w, h) / total, 0.99)
        return bool(is_plain)

    def test_the_unknown_parts_are_learned_beside_the_known_ones(self):
        for kind in ["Gaussian", "Poisson", "overdispersed", "60% missing", "1% outliers"]:
            problem = planted(kind, 6, 3, SMALL)
            parts = problem.w[:, :4] / problem.w[:, :4].sum(0)
            with self.subTest(kind):
                _, w, _ = run(problem.v, rank=6, fixed_w=parts, **problem.params)
                _, _, h = run(problem.v.T, rank=6, fixed_h=parts.T, restarts=3, **problem.params)
                for found in (w, h.T):
                    np.testing.assert_array_equal(found[:, :4], parts)
                    self.assertGreater(matched(problem.w[:, 4:], found[:, 4:])[2].min(), 0.99)
                    np.testing.assert_allclose(found.sum(0), 1)

    def test_the_rank_says_whether_there_is_anything_new(self):
        problem = planted("Poisson", 7, 0, SMALL)
        for count in (7, 6, 3):
            for asked in [{"rank": "auto"}, {"ranks": f"{count}..9"}]:
                job, *_ = run(problem.v, fixed_w=problem.w[:, :count], loss="kl", **asked)
                self.assertEqual(job["result"]["rank"], 7, (count, asked))
                self.assertEqual("nothing beyond the fixed" in str(job["warnings"]), count == 7)

    def test_a_consensus_and_its_bootstrap_keep_the_pins(self):
        problem = planted("Gaussian", 4, 0, SMALL)
        allowed, study = (problem.h > 0) * 1.0, {"combine": "consensus", "resample": True}
        job, w, h = run(
            problem.v, rank=4, fixed_w=problem.w[:, :2], allowed_h=allowed, bootstrap=10, **study
        )
        np.testing.assert_array_equal(w[:, :2], problem.w[:, :2])
        for name, served in [("w", w), ("h", h)]:
            file = service.send("GET", f"{job['links'][name]}?format=npy&quantile=0.95")
            wider = np.load(io.BytesIO(file)) > served * (1 + 1e-6)
            pinned = np.arange(4) < np.full((len(w), 1), 2) if name == "w" else allowed == 0
            self.assertTrue(not wider[pinned].any() and wider[~pinned].mean() > 0.9)

    def test_a_mask_says_which_component_is_which(self):
        for seed, loss in enumerate(["frobenius", "kl"] * 3):
            g = np.random.default_rng(seed)
            w, h = factors(g, 6, SMALL)
            allowed = g.random(w.shape) > 0.15
            _, found, _ = run(poisson(g, w * allowed, h, 50).v, allowed_w=allowed * 1.0, loss=loss)
            rows, cols, cosines = matched(w * allowed, found)
            self.assertTrue((rows == cols).all() and cosines.min() > 0.99, (seed, cosines))


class Labels(unittest.TestCase):
    def test_a_mask_is_aligned_by_the_names_of_samples_and_parts(self):
        g = np.random.default_rng(0)
        w, v, allowed = g.random((8, 3)), g.random((8, 5)), (g.random((4, 7)) < 0.7) * 1
        request = {
            "matrix_id": table(names("f", range(8)), names("s", range(5)), v),
            "fixed_w_id": table(names("f", range(8))[::-1], names("p", range(3)), w[::-1]),
            "allowed_h_id": table(
                names("p", [3, 2, 1, 0]), names("s", range(7))[::-1], allowed[::-1, ::-1]
            ),
        }
        h = service.get(service.run(request)["links"]["h"])
        best = [scipy.optimize.nnls(w * allowed[:3, j], v[:, j])[0] for j in range(5)]
        np.testing.assert_allclose(h["data"], np.transpose(best), atol=1e-9)
        self.assertEqual(h["row_labels"], names("p", range(3)))
        grown = service.run(request | {"rank": 4, "allowed_h_id": None})
        self.assertEqual(
            service.get(grown["links"]["w"])["col_labels"], ["p0", "p1", "p2", "component_4"]
        )

    def test_only_the_shared_features_are_fitted_with_their_weights(self):
        g = np.random.default_rng(0)
        parts, v, u = g.random((3, 30)), g.random((6, 30)), 0.1 + g.random((6, 30))
        order, shared = g.permutation(np.arange(10, 30)), np.arange(10, 25)
        request = {
            "matrix_id": table(names("s", range(6)), names("f", range(25)), v[:, :25]),
            "uncertainty_id": service.upload(u[:, :25]),
            "fixed_h_id": table(names("p", range(3)), names("f", order), parts[:, order]),
        }
        job = service.run(request)
        best = [
            scipy.optimize.nnls((parts / u[i]).T[shared], (v / u)[i, shared])[0] for i in range(6)
        ]
        np.testing.assert_allclose(service.get(job["links"]["w"])["data"], best, atol=1e-9)
        self.assertRegex(job["warnings"][0]["message"], "25 columns.* 20, .* 15")
        cols = service.get(job["links"]["diagnostics"])["cols"]
        self.assertEqual(
            [(col["index"], col["label"]) for col in cols], [(j, f"f{j}") for j in shared]
        )
        survey = service.get(service.run(request | {"rank": "auto"})["links"]["survey"])
        self.assertEqual(survey["col_labels"], names("f", shared))
        few = table(names("p", range(3)), names("f", range(22, 52)), parts)
        with self.assertRaisesRegex(RuntimeError, "label_mismatch.*share the labels of 3"):
            service.run(request | {"fixed_h_id": few})

    def test_a_catalogue_names_the_parts_whichever_way_it_lies(self):
        problem = planted("Gaussian", 4, 0, SMALL)
        features, entries = names("f", range(100)), names("entry", range(7))
        job = service.run(
            {"matrix_id": table(features, names("s", range(150)), problem.v), "rank": 4}
        )
        w = np.array(service.get(job["links"]["w"])["data"])
        catalogue = np.c_[np.random.default_rng(0).gamma(0.4, 1, (100, 3)), 7 * problem.w]
        for reference, lines in [
            (table(features[:19:-1], entries, catalogue[:19:-1]), np.s_[20:]),
            (table(entries, features, catalogue.T), np.s_[:]),
            (service.upload(catalogue), np.s_[:]),
        ]:
            items = service.get(f"{job['links']['components']}?reference_id={reference}")["items"]
            _, expected, cosines = matched(w[lines], catalogue[lines])
            self.assertEqual([item["match"]["index"] for item in items], list(expected))
            np.testing.assert_allclose([item["match"]["cosine"] for item in items], cosines)
        with self.assertRaisesRegex(RuntimeError, "label_mismatch"):
            service.get(
                f"{job['links']['components']}?reference_id={service.upload(catalogue[:9])}"
            )

    @unittest.skipUnless(DATA, "set NMF_TEST_DATA for the breast cancers and COSMIC")
    def test_breast_cancers_have_the_signatures_of_apobec_and_of_faulty_repair(self):
        counts, cosmic = (
            json.loads(service.send("POST", "/matrices", (Path(DATA) / name).read_bytes()))["id"]
            for name in ("files/Samples_SBS.txt", "truth/COSMIC_v3.4_SBS_GRCh37.txt")
        )
        job = service.run({"matrix_id": counts, "rank": 4, "loss": "kl", "restarts": 5})
        items = service.get(f"{job['links']['components']}?reference_id={cosmic}")["items"]
        self.assertLessEqual({"SBS3", "SBS13"}, {item["match"]["label"] for item in items})


class Select(unittest.TestCase):
    def test_each_sample_gets_the_parts_that_it_has(self):
        g = np.random.default_rng(0)
        w = g.gamma(0.4, 1, (100, 20))
        h = g.uniform(0.3, 1, (20, 150)) * (g.random((20, 150)) < 0.15)
        h[0] = 0.5
        noisy, u = gaussian(g, w, h).v, g.lognormal(-2, 1, SMALL)
        for v, params in [
            (noisy, {}),
            (noisy * np.logspace(-3, 3, 150), {}),
            (w @ h, {}),
            (np.where(g.random(SMALL) < 0.3, np.nan, noisy), {}),
            (noisy * np.where(g.random(SMALL) < 0.01, 30, 1), {"robust": True}),
            (g.normal(w @ h, u), {"uncertainty": u}),
            (scipy.sparse.csr_array(poisson(g, w, h).v), {"loss": "kl"}),
            (overdispersed(g, w, h).v, {"loss": "kl"}),
            (overdispersed(g, w, h).v, {"loss": "negative_binomial"}),
            (w @ h * g.gamma(30, 1 / 30, SMALL), {"loss": "itakura_saito"}),
        ]:
            with self.subTest(shown=params.get("loss", list(params))):
                found = run(v, fixed_w=w, select=True, **params)[2]
                self.assertLess(np.mean((found > 0) != (h > 0)), 0.02)
        self.assertGreater(np.mean((run(noisy, fixed_w=w)[2] > 0) != (h > 0)), 0.15)

        found = run(noisy.T, fixed_h=w.T, select=True)[1]
        best = [np.linalg.lstsq(w * (row > 0), v)[0] for row, v in zip(found, noisy.T, strict=True)]
        np.testing.assert_allclose(found, best, atol=1e-8)
        _, learned, found = run(noisy, fixed_w=w[:, 1:], rank=20, select=True)
        self.assertLess(np.mean((found[:19] > 0) != (h[1:] > 0)), 0.03)
        self.assertGreater(matched(w[:, :1], learned[:, 19:])[2][0], 0.98)

        job, *_ = run(noisy, fixed_w=w, select=True, bootstrap=30)
        low, high = (service.factor(job, "h", f"&quantile={q}") for q in (0.05, 0.95))
        self.assertTrue(0.8 < np.mean(((low <= h) & (h <= high))[h > 0]) < 0.97)

    def test_no_count_is_left_without_a_part(self):
        v = np.array([[50.0, 40], [60, 45], [1, 0], [0, 0]])
        parts = np.array([[1.0, 0], [1, 0], [0, 1], [0, 1]])
        np.testing.assert_allclose(
            run(v, fixed_w=parts, loss="kl", select=True)[2], [[55, 42.5], [0.5, 0]], 1e-6
        )

    @unittest.skipUnless(DATA, "set NMF_TEST_DATA for the tumours")
    def test_tumours_get_their_signatures(self):
        for with_candidates, least in ((True, 2.75), (False, 2.5)):
            self.assertGreater(known.attribution(service, Path(DATA), with_candidates)[0], least)


class BelowZero(unittest.TestCase):
    def test_noise_below_zero_is_fitted_and_a_signal_there_is_told_of(self):
        g = np.random.default_rng(0)
        w, h = factors(g, 4, SMALL)
        v = g.normal(w @ h, 0.5)
        for params in [{"negatives": "keep"}, {"uncertainty": np.full(SMALL, 0.5)}]:
            job, *found = run(v, rank=4, **params)
            self.assertTrue(min(x.min() for x in found) >= 0 and not job["warnings"])
            problem = Definition(v, np.ones(SMALL), job["params"])
            self.assertGreater(problem.polished(*found) / problem.loss(*found), 0.999)
            self.assertLess(
                abs(np.mean(found[0] @ found[1] - w @ h)), np.mean(np.maximum(-v, 0)) / 3
            )
        for signed in [v - v.mean(), -abs(v)]:
            self.assertIn("negative_signal", codes(run(signed, rank=2, negatives="keep")[0]))
        blanked, u = np.array([[1, 2, -0.01], [2, 4, 0.02], [3, 6, 0.01]]), [[0.1, 0.2, 0.05]] * 3
        job, *_ = run(blanked, rank=1, uncertainty=np.array(u))
        # The third column's Q, after its regression on the first.
        self.assertAlmostEqual(2 * job["result"]["objective"], (6 - 36 / 14) / 25, delta=1e-4)
        with self.assertRaisesRegex(RuntimeError, "invalid_cell.*negatives=keep"):
            service.run({"matrix_id": service.upload(v), "rank": 4})
