"""NMF, against scikit-learn's own and against its objective written out."""

import inspect
import pickle
import subprocess
import sys
import unittest
import warnings

import numpy as np
import pandas as pd
import scipy.optimize
import scipy.sparse
import sklearn.decomposition
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from nmf_service import NMF, Client, NMFWarning, RequestError, non_negative_factorization


def planted(rows=60, cols=25, rank=4, noise=0.05, seed=0):
    g = np.random.default_rng(seed)
    parts = g.random((rows, rank)) ** 3 @ g.random((rank, cols)) ** 3
    return parts + noise * (0.1 + g.random((rows, cols)))


def divergence(v, y, beta):
    if beta == 1:
        return np.sum(v * np.log(v / y) - v + y)
    if beta == 0:
        return np.sum(v / y - np.log(v / y) - 1)
    return np.sum(v**beta + (beta - 1) * y**beta - beta * v * y ** (beta - 1)) / (beta**2 - beta)


def objective(v, w, h, beta, alpha_W, alpha_H, l1_ratio):
    def paid(x):
        return l1_ratio * x.sum() + (1 - l1_ratio) * np.sum(x * x) / 2

    penalty = alpha_W * v.shape[1] * paid(w) + alpha_H * v.shape[0] * paid(h)
    return divergence(v, w @ h, beta) + penalty


class Estimator(unittest.TestCase):
    def setUp(self):
        self.enterContext(warnings.catch_warnings())
        warnings.simplefilter("ignore", NMFWarning)

    def test_it_passes_scikit_learns_checks(self):
        for model in (NMF(), NMF(2, solver="mu", beta_loss=1, restarts=2)):
            results = check_estimator(model, on_skip=None)
            self.assertGreater(sum(each["status"] == "passed" for each in results), 40)

    def test_it_has_scikit_learns_arguments_and_defaults(self):
        theirs, ours = (inspect.signature(c).parameters for c in (sklearn.decomposition.NMF, NMF))
        self.assertEqual([*theirs], [*ours][: len(theirs)])
        differing = [name for name in theirs if theirs[name].default != ours[name].default]
        self.assertEqual(differing, ["max_iter"])

    def test_it_minimises_scikit_learns_objective(self):
        v = planted()
        for beta in (2, 1, 0, 0.5, 1.5, 2.5):
            for penalty in [(0, 0, 0), (2e-3, 2e-3, 0), (1e-3, 4e-3, 0.5), (1e-3, 1e-3, 1)]:
                with self.subTest(beta=beta, penalty=penalty):
                    given = dict(zip(["alpha_W", "alpha_H", "l1_ratio"], penalty, strict=True))
                    given |= {"beta_loss": beta, "solver": "cd" if beta == 2 else "mu"}
                    model = NMF(4, tol=1e-7, **given)
                    w, h = model.fit_transform(v), model.components_
                    error = np.sqrt(2 * divergence(v, w @ h, beta))
                    self.assertAlmostEqual(model.reconstruction_err_ / error, 1, 7)
                    # From there, scikit-learn's own iterations find nothing better.
                    theirs = sklearn.decomposition.NMF(4, init="custom", tol=0, **given)
                    further = theirs.fit_transform(v, W=w + 1e-9, H=h + 1e-9), theirs.components_
                    reached = objective(v, w, h, beta, *penalty)
                    self.assertLess(reached, objective(v, *further, beta, *penalty) * (1 + 1e-4))
                    np.testing.assert_allclose(model.transform(v), w, atol=5e-3 * w.max())

    def test_transform_solves_nonnegative_least_squares(self):
        model, new = NMF(4).fit(planted()), planted(seed=1)[:7]
        expected = [scipy.optimize.nnls(model.components_.T, row)[0] for row in new]
        np.testing.assert_allclose(model.transform(new), expected, atol=1e-8)
        np.testing.assert_array_equal(model.transform(np.zeros((2, 25))), np.zeros((2, 4)))

    def test_parts_that_a_penalty_emptied_still_refuse_bad_samples(self):
        model = NMF(4).fit(planted())
        model.components_[:] = 0
        np.testing.assert_array_equal(model.transform(planted()), np.zeros((60, 4)))
        with self.assertRaisesRegex(RequestError, "Negative values"):
            model.transform(-planted())

    def test_every_container_gives_the_same_fit(self):
        v = (planted() * 20).round()
        expected = NMF(4).fit_transform(v)
        for data in (
            np.asfortranarray(v),
            np.repeat(v, 2, axis=1)[:, ::2],
            v.astype(np.uint8),
            v.astype(">f8"),
            v.tolist(),
            pd.DataFrame(v).astype("Int64"),
            scipy.sparse.csc_matrix(v),
            scipy.sparse.coo_array(v),
            v.astype(np.float32),
            scipy.sparse.csr_array(v.astype(np.float32)),
        ):
            model = NMF(4)
            w = model.fit_transform(data)
            np.testing.assert_allclose(w, expected, atol=0.02 * expected.max())
            is_single = getattr(data, "dtype", None) == np.float32
            for result in (w, model.components_, model.transform(data)):
                self.assertEqual(result.dtype, np.float32 if is_single else np.float64)

    def test_nan_and_masked_cells_are_predicted(self):
        v = planted(noise=0)
        gaps = np.random.default_rng(1).random(v.shape) < 0.2
        for data in (np.where(gaps, np.nan, v), np.ma.masked_array(v + 9 * gaps, gaps)):
            model = NMF(4)
            np.testing.assert_allclose(
                model.inverse_transform(model.fit_transform(data)), v, 0, 0.01
            )

    def test_the_rank_has_scikit_learns_meanings_and_a_search(self):
        v = np.random.default_rng(0).poisson(100 * planted(200, 40, rank=5, noise=0))
        self.assertEqual(NMF("search").fit(v).n_components_, 5)
        self.assertEqual(NMF().fit(v[:6, :9]).n_components_, 9)
        started = NMF(init="custom").fit(v, W=v[:, :3], H=v[:3])
        self.assertEqual(started.n_components_, 3)

    def test_a_loaded_model_transforms_in_another_process(self):
        v = pd.DataFrame(np.random.default_rng(0).poisson(30 * planted())).add_prefix("gene")
        model = NMF(4, preset="topics", top_features=15, restarts=2).set_output(transform="pandas")
        w = model.fit_transform(v)
        self.assertEqual(list(w.columns), [f"nmf{k}" for k in range(4)])
        self.assertEqual(np.count_nonzero(model.components_.any(axis=0)), 15)
        self.assertEqual(clone(model).get_params(), model.get_params())
        self.assertEqual(list(Client().jobs()), [])

        script = "import pickle as p, sys; m, v = p.load(sys.stdin.buffer)\n"
        script += "p.dump(m.transform(v), sys.stdout.buffer)"
        sent = pickle.dumps((model, v[:5]))
        again = pickle.loads(subprocess.check_output([sys.executable, "-c", script], input=sent))
        pd.testing.assert_frame_equal(again, w[:5], atol=1e-3 * w.max(axis=None))

    def test_a_grid_search_runs_in_several_processes(self):
        g, topics = np.random.default_rng(0), np.arange(120) % 4
        words = [[f"word{t}x{at}" for at in g.integers(8, size=12)] for t in topics]
        pipeline = make_pipeline(CountVectorizer(), NMF(), LogisticRegression())
        grid = {"nmf__n_components": [1, 4], "nmf__scale": ["none", "tfidf"]}
        search = GridSearchCV(pipeline, grid, cv=2, n_jobs=2, error_score="raise")
        search.fit([" ".join(each) for each in words], topics)
        self.assertEqual((search.best_params_["nmf__n_components"], search.best_score_), (4, 1))

    def test_known_parts_are_matched_by_name(self):
        v = pd.DataFrame(planted(noise=0)).add_prefix("x")
        parts = pd.DataFrame(NMF(4).fit(v).components_, columns=v.columns)
        model = NMF(4, fixed_h=parts.iloc[:3, ::-1]).fit(v)
        np.testing.assert_allclose(model.components_[:3], parts[:3])
        w, _, _ = non_negative_factorization(v, H=parts, update_H=False)
        np.testing.assert_allclose(w @ parts, v, atol=1e-3)

    def test_mistakes_are_value_errors_that_name_their_cause(self):
        v = planted()
        for model, data, cause in [
            (NMF(2), v - 0.01, "Negative values.*row"),
            (NMF(2), v + [np.inf, *[0] * 24], "row 1, column 1.*infinite"),
            (NMF(2, restart=3), v, "restarts"),
            (NMF(2, rank=3), v, "`rank`"),
            (NMF(2, theta=0.5), v, "Client"),
            (NMF(2, beta_loss="kullback-leibler"), v, "solver='mu'"),
            (NMF(2, alpha_W=-1), v, "alpha_W"),
            (NMF(2.5), v, "n_components"),
        ]:
            with self.subTest(cause), self.assertRaisesRegex(ValueError, cause):
                model.fit(data)
        with self.assertRaises(RequestError) as refused:
            NMF(2).fit(0 * v)
        self.assertEqual(pickle.loads(pickle.dumps(refused.exception)).code, "zero_matrix")

    def test_warnings_point_at_the_caller(self):
        with self.assertWarns(ConvergenceWarning) as caught:
            self.assertEqual(NMF(4, max_iter=2).fit(planted()).n_iter_, 2)
        self.assertEqual((caught.warning.code, caught.filename), ("not_converged", __file__))
        with self.assertWarnsRegex(NMFWarning, "penalty_escapes"):
            NMF(4, alpha_W=0.01, alpha_H=0).fit(planted())
