"""What is done before a fit and after it, against NumPy and scikit-learn."""

import io
import unittest

import numpy as np
import scipy.io
import scipy.optimize
import scipy.sparse
from sklearn.feature_extraction.text import TfidfTransformer

from bench import field_data
from bench.planted_presets import mean_angle
from bench.service import serving


def setUpModule():
    global service
    service = unittest.enterModuleContext(serving("debug"))


def run(v, **params):
    return service.run({"matrix_id": service.upload(v), **params})


def codes(job):
    return {warning["code"] for warning in job["warnings"]}


def counts(seed, samples=40):
    """Features are rows. The first five come in bursts."""
    g = np.random.default_rng(seed)
    means = np.outer(np.linspace(1, 9, 30), g.lognormal(0, 0.7, samples))
    means[:5] *= 12 * (g.random((5, samples)) < 0.15)
    return g.poisson(means).astype(float)


def labelled(v, names):
    return {"data": v.tolist(), "row_labels": list(names)}


# Each prepares `new` with what it learns of `old`.
SCALES = {
    "tfidf": lambda old, new: TfidfTransformer().fit(old.T).transform(new.T).toarray().T,
    "unit_variance": lambda old, new: new / old.std(axis=1, ddof=1, keepdims=True),
    "unit_total": lambda old, new: new / new.sum(axis=0),
    "capped_total": lambda old, new: new * np.minimum(1, np.median(old.sum(0)) / new.sum(0)),
    "log_normalized": lambda old, new: np.log1p(1e4 * new / new.sum(axis=0)),
}


class Preparation(unittest.TestCase):
    def test_each_scale_is_its_formula_and_the_error_is_of_the_prepared_matrix(self):
        v = counts(0)
        for scale, formula in SCALES.items():
            for upload, samples in ((v, "columns"), (scipy.sparse.csr_array(v.T), "rows")):
                with self.subTest(scale=scale, samples=samples):
                    job = run(upload, rank=3, scale=scale, samples=samples)
                    matrix, w, h = (service.factor(job, name) for name in ("matrix", "w", "h"))
                    expected = formula(v, v) if samples == "columns" else formula(v, v).T
                    np.testing.assert_allclose(matrix, expected, rtol=1e-12)
                    error = np.linalg.norm(matrix - w @ h) / np.linalg.norm(matrix)
                    self.assertAlmostEqual(job["result"]["relative_error"], error, 9)

    def test_the_bursty_features_are_kept_and_sparse_stays_sparse(self):
        v = counts(1)
        job = run(scipy.sparse.csr_array(v), rank=2, top_features=5)
        file = service.send("GET", job["links"]["matrix"] + "?format=mtx")
        np.testing.assert_array_equal(
            scipy.io.mmread(io.BytesIO(file), spmatrix=False).toarray(), v[:5]
        )
        flipped = run(v[::-1], rank=2, top_features=5)
        rows = service.get(flipped["links"]["diagnostics"])["rows"]
        self.assertEqual([row["index"] for row in rows], [25, 26, 27, 28, 29])
        again = run(v[::-1], top_features=5, w0_id=flipped["id"] + "/w")
        self.assertEqual(service.factor(again, "w").shape, (5, 2))

    def test_gaps_stay_gaps_and_have_no_say(self):
        v = counts(2)
        gappy = np.where(np.random.default_rng(0).random(v.shape) < 0.2, np.nan, v + 1)
        expected = gappy / np.nanstd(gappy, axis=1, ddof=1, keepdims=True)
        job = run(gappy, rank=2, scale="unit_variance")
        np.testing.assert_allclose(service.factor(job, "matrix"), expected, rtol=1e-12)
        job = run(np.nan_to_num(gappy), rank=2, scale="unit_variance", zeros="missing")
        np.testing.assert_allclose(service.factor(job, "matrix"), np.nan_to_num(expected))

    def test_weights_follow_their_features_even_where_labels_repeat(self):
        v, names = counts(3)[::-1], [f"gene {at % 25}" for at in range(30)][::-1]
        weights = np.random.default_rng(0).random(v.shape)
        inputs = {"matrix": labelled(v, names), "weights": labelled(weights, names)}
        job = service.run(inputs | {"rank": 2, "top_features": 5})
        residual = v[25:] - service.factor(job, "w") @ service.factor(job, "h")
        self.assertAlmostEqual(job["result"]["objective"] / np.sum(weights[25:] * residual**2), 0.5)

    def test_new_samples_are_prepared_with_what_was_learned_then(self):
        old, new, names = counts(4), 3 * counts(5, 7) + 1, [f"f{at}" for at in range(30)]
        for scale, formula in SCALES.items():
            with self.subTest(scale):
                asked = {"rank": 3, "scale": scale, "top_features": 12}
                first = service.run({"matrix": labelled(old, names), **asked})
                kept = [names.index(n) for n in service.get(first["links"]["w"])["row_labels"]]
                w = service.factor(first, "w")
                shuffled = labelled(new[::-1], names[::-1])
                job = service.run({"matrix": shuffled, "fixed_w_id": first["id"] + "/w"})
                service.send("DELETE", first["links"]["self"])
                by_all = scale == "log_normalized"
                expected = formula(old, new)[kept] if by_all else formula(old[kept], new[kept])
                np.testing.assert_allclose(service.factor(job, "matrix"), expected[::-1])
                usages = [scipy.optimize.nnls(w, sample)[0] for sample in expected.T]
                np.testing.assert_allclose(service.factor(job, "h").T, usages, atol=1e-8)
                self.assertEqual(codes(job), set())

    def test_a_projection_repeats_and_refuses_what_cannot_be_prepared_alike(self):
        first = run(counts(6), rank=3, scale="tfidf", top_features=12)
        on_it = {"fixed_w_id": first["id"] + "/w"}
        job = run(counts(7), **on_it)
        for request in (job["params"], job["request"]):
            self.assertEqual(service.download(service.run(request)), service.download(job))
        with self.assertRaisesRegex(RuntimeError, "has 29 rows.* had 30"):
            run(counts(7)[1:], **on_it)
        with self.assertRaisesRegex(RuntimeError, "top_features=12 and scale=tfidf"):
            service.run(job["params"] | {"scale": "unit_total"})
        with self.assertRaisesRegex(RuntimeError, "`statistics` must be"):
            service.run(job["params"] | {"statistics_id": job["matrix"]["id"]})
        as_it_is = counts(7)[:12]
        job = run(as_it_is, scale="none", top_features="all", **on_it)
        np.testing.assert_array_equal(service.factor(job, "matrix"), as_it_is)

    def test_uploaded_units_have_the_same_fit_unscaled(self):
        v = counts(8)
        for loss, scale in (("kl", "capped_total"), ("frobenius", "unit_variance")):
            with self.subTest(loss):
                asked = {"rank": 2, "loss": loss, "scale": scale, "tol": 1e-10}
                jobs = [run(v, units=units, **asked) for units in ("prepared", "uploaded")]
                scaled, own = (service.factor(job, "w") @ service.factor(job, "h") for job in jobs)
                multipliers = (SCALES[scale](v, v) / np.where(v > 0, v, np.nan))[v > 0]
                np.testing.assert_allclose(
                    own[v > 0] * multipliers, scaled[v > 0], rtol=2e-3, atol=1e-3
                )
                np.testing.assert_array_equal(service.factor(jobs[1], "matrix"), v)

    def test_refusals_give_the_reason(self):
        v = counts(9)
        for reason, matrix, params in (
            ("limit for a 5×40", v, {"rank": 6, "top_features": 5}),
            ("negative entries", v - 1, {"scale": "tfidf", "negatives": "keep"}),
            ("already say", v, {"scale": "tfidf", "uncertainty": (v + 1).tolist()}),
            ("without weight", v, {"top_features": 5, "weights": [[0] * 40] * 5 + [[1] * 40] * 25}),
            ("logarithm", v, {"scale": "log_normalized", "units": "uploaded"}),
            ("alike", v @ v.T, {"scale": "tfidf", "model": "symmetric"}),
            ("1 or more, or all", v, {"top_features": 0}),
        ):
            with self.subTest(reason), self.assertRaisesRegex(RuntimeError, reason):
                run(matrix, **{"rank": 2} | params)


class Markers(unittest.TestCase):
    def test_scores_are_a_weighted_regression_over_all_uploaded_features(self):
        v = counts(0)
        v[7, ::3] = v[20, 1::4] = np.nan
        for upload, params in ((v, {}), (np.nan_to_num(v), {"zeros": "missing"})):
            job = run(upload, rank=3, top_features=8, **params)
            counted = np.where(upload == 0, np.nan, upload) if params else upload
            z = counted / np.nanmean(counted, axis=0)
            z = (z.T - np.nanmean(z, axis=1)) / np.nanstd(z, axis=1, ddof=1)
            usages = service.factor(job, "h").T * service.factor(job, "w").sum(axis=0)
            roots = np.sqrt(np.maximum(usages.sum(axis=1, keepdims=True), 1e-300))
            scores = np.linalg.lstsq(usages / roots, np.nan_to_num(z) * roots)[0]
            items = service.get(job["links"]["components"] + "?top=30")["items"]
            for item, expected in zip(items, scores, strict=True):
                order = np.argsort(-expected)[: np.sum(expected > 0)]
                self.assertEqual([marker["index"] for marker in item["markers"]], list(order))
                found = [marker["score"] for marker in item["markers"]]
                np.testing.assert_allclose(found, expected[order], atol=1e-3)


class PureParts(unittest.TestCase):
    def test_auto_finds_the_true_cone_at_hardly_more_error(self):
        problem = field_data.unmixing(np.random.default_rng(3), 4, 600)
        plain = run(problem.v, rank=4)
        self.assertGreater(mean_angle(problem.w, service.factor(plain, "w")), 5)
        for v, side, name in ((problem.v, "l1_h", "w"), (problem.v.T, "l1_w", "h")):
            job = run(v, rank=4, **{side: "auto"})
            w, h = service.factor(job, "w"), service.factor(job, "h")
            self.assertLess(mean_angle(problem.w, w if name == "w" else h.T), 2)
            error = np.linalg.norm(v - w @ h) / np.linalg.norm(v)
            self.assertAlmostEqual(job["result"]["relative_error"], error, 9)
            self.assertAlmostEqual(service.trace(job)[-1]["relative_error"], error, 9)
            self.assertLess(error, 1.02 * plain["result"]["relative_error"])
            self.assertEqual((job["params"][side], job["result"]["l1"] > 0), ("auto", True))

    def test_the_slack_bounds_the_error_where_the_rank_is_too_low(self):
        v = field_data.unmixing(np.random.default_rng(4), 5, 300).v
        least = run(v, rank=2)["result"]["relative_error"]
        for slack in (0.02, 0.1):
            error = run(v, rank=2, l1_h="auto", l1_slack=slack)["result"]["relative_error"]
            self.assertLess(slack / 2, error / least - 1)
            self.assertLessEqual(error / least - 1, 1.01 * slack)
