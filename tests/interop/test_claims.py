"""Whatever a job says holds of the factors that it serves, over random problems and options."""

import io
import os
import re
import unittest
from collections import Counter

import numpy as np
import scipy.sparse
from definition import Definition, rms

from bench.service import serving

CASES = range(int(os.environ.get("NMF_CASES", 200)))
SOLVERS = ["ehals", "hals", "mu", "apbb2", "bpp", "mpbb", "nenmf", "rri", "pg_direct"]


def setUpModule():
    global service
    service = unittest.enterModuleContext(serving("debug"))


def random_matrix(g, rows, cols, rank):
    w, h = g.gamma(0.5, 1, (rows, rank)), g.gamma(0.5, 1, (rank, cols))
    noise = g.lognormal(0, g.choice([0.01, 0.1]), (rows, cols))
    peaks = np.exp(-((np.linspace(0, 1, cols) - g.uniform(0.4, 0.6, (rank, 1))) ** 2) / 0.05)
    kinds = [
        w @ h * noise,
        w @ h,
        g.random((rows, cols)),
        g.poisson(5 * w @ h * g.lognormal(0, 1, (rows, 1))).astype(float),
        1e3 + w @ h * noise,
        w @ peaks * noise,
        w @ h * noise * np.logspace(-2, 2, cols),
        w @ h * noise * np.where(g.random((rows, cols)) < 0.01, 100, 1),
    ]
    return kinds[g.integers(len(kinds))] * g.choice([1, 1e-6, 1e6])


def random_request(g):
    """V, the weights that it comes to, and the parameters, some of which are matrices."""
    (rows, cols), true_rank = g.integers(8, 30, 2), g.integers(1, 5)
    v, rank = random_matrix(g, rows, cols, true_rank), max(1, true_rank + g.integers(-1, 2))
    options = [
        {"loss": "kl"} if rows % 2 else {"loss": "negative_binomial", "dispersion": 0.3 / v.mean()},
        {"loss": g.choice(["kl", "itakura_saito"])},
        {"model": g.choice(["semi", "symmetric"])},
        {"solver": g.choice(SOLVERS)},
        {"theta": 0.4},
        {"init": "random", "seed": int(g.integers(100))},
        {g.choice(["l1_w", "l1_h", "l2_w"]): g.choice([0.003, 0.1])},
        {"normalize": g.choice(["w_l1", "h_l2"])},
        {"sum_to_one": g.choice(["w_columns", "h_columns"])},
        {"target_error": g.choice([0.01, 0.1, 0.3])},
        {"max_iterations": 7},
        {"stop": "projected_gradient", "tol": 1e-5},
        {"shrink": "none"},
        {"restarts": 2},
        {"w0": g.random((rows, rank))},
        {"fixed_h": g.random((rank, cols)) ** 2},
        {"weights": g.lognormal(0, 1, v.shape) * (g.random(v.shape) > g.choice([0, 0.2]))},
        {"uncertainty": 0.1 * v + 0.01 * v.mean(0) + 1e-9 * v.max()},
        {"zeros": "missing"},
    ]
    request = {"rank": int(rank)}
    for at in g.choice(len(options), g.integers(4), replace=False):
        request |= options[at]
    if g.bit_generator.jumped().random_raw() % 4 == 0 and request.get("loss", "kl") == "kl":
        # In the units of V, about as strong as the invariant ones.
        degree = 1 if "loss" in request else 2
        request |= {"penalty_form": "plain", "l1_h": 0.003 * v.mean() ** (degree - 0.5)}
        request |= {"l2_w": 0.01 * v.mean() ** (degree - 1)}
    if request.get("model") == "symmetric":
        v = v @ v.T
    elif g.random() < 0.3:
        v[g.random(v.shape) < g.choice([0.03, 0.3])] = np.nan
        request.setdefault("shrink", g.choice(["auto", "none"]))
    weights = request.get("weights", request.get("uncertainty", np.ones(v.shape)) ** -2.0)
    if weights.shape == v.shape:
        weights = weights * ~(np.isnan(v) | ((v == 0) & ("zeros" in request)))
    return v, weights, request


def run(v, request, is_sparse=False):
    """The job with its W and H, or None if it is refused."""
    body = {"matrix_id": service.upload(scipy.sparse.csr_array(v) if is_sparse else v)}
    for name, value in request.items():
        is_matrix = isinstance(value, np.ndarray)
        body |= {f"{name}_id": service.upload(value)} if is_matrix else {name: value}
    try:
        job = service.submit(body, wait=True)
    except RuntimeError as refusal:
        assert '"status":422' in str(refusal), refusal
        return None
    assert job["status"] == "succeeded", job
    return job, *(np.load(io.BytesIO(file)) for file in service.download(job))


class Claims(unittest.TestCase):
    def test_every_claim_holds_of_the_served_factors(self):
        self.seen = Counter()
        for seed in CASES:
            g = np.random.default_rng(seed)
            v, weights, request = random_request(g)
            if not (ran := run(v, request, g.random() < 0.2 and not np.isnan(v).any())):
                continue
            job, w, h = ran
            shown = {name: value for name, value in request.items() if np.isscalar(value)}
            with self.subTest(case=seed, **shown, given=request.keys() - shown.keys()):
                problem = Definition(v, weights, job["params"])
                self.check_figures(job, problem, w, h)
                self.check_arrangement(job, problem, w, h)
                self.check_stop(job, problem, w, h)
                self.check_warnings(job, problem, w, h)
        for kind in ["plain", "polished", "target_error", "max_iterations", "redundant_components"]:
            self.assertGreater(self.seen[kind], 1, self.seen)

    def check_figures(self, job, problem, w, h):
        result, norm = job["result"], np.linalg.norm(problem.v[problem.counted])
        residual = np.linalg.norm((problem.v - problem.product(w, h))[problem.counted])
        expected = {
            "relative_error": (residual / norm, 1e-7),
            "residual_norm": (residual, 1e-7 * norm),
            "objective": (problem.loss(w, h), 1e-13 * problem.size),
            "penalty": (problem.penalty(w, h)[0], 0),
            "sparseness_w": (np.mean(abs(w) <= 1e-6 * rms(w)), 1e-12),
            "sparseness_h": (np.mean(h <= 1e-6 * rms(h)), 1e-12),
        }
        if result["shrinkage"] == 0:
            rounding = 1e-9 * problem.size / min(abs(w).max(), h.max())
            expected["projected_gradient_norm"] = problem.gradient_norm(w, h), rounding
        for name, (value, slack) in expected.items():
            self.assertAlmostEqual(result[name], value, delta=1e-5 * value + slack, msg=name)
        last = service.trace(job)[-1]
        self.assertEqual([last[name] for name in expected], [result[name] for name in expected])

    def check_arrangement(self, job, problem, w, h):
        params, shares = job["params"], problem.shares(w, h)
        served = [item["share"] for item in service.get(job["links"]["components"])["items"]]
        np.testing.assert_allclose(served, shares, atol=1e-9)
        if not problem.fixed and "w0_id" not in params:
            self.assertLess(np.diff(shares).max(initial=0), 1e-12)
        if params["sum_to_one"] != "none":
            np.testing.assert_allclose((w if params["sum_to_one"][0] == "w" else h).sum(0), 1)
        elif not problem.fixed and params["penalty_form"] == "plain":
            moved = [problem.penalty(w * by, h / by)[0] for by in (1, 0.999, 1.001)]
            self.assertEqual(moved[0], min(moved))
            self.seen["plain"] += 1
        elif not problem.fixed and params["normalize"] == "none" and not params["theta"]:
            np.testing.assert_allclose(rms(w, 0), rms(h, 1), 1e-9)

    def check_stop(self, job, problem, w, h):
        params, result = job["params"], job["result"]
        reason = result["stop_reason"]
        self.seen[reason] += 1
        self.assertEqual(result["converged"], reason not in ["max_iterations", "stalled"])
        if reason == "max_iterations":
            self.assertEqual(result["iterations"], params["max_iterations"])
        elif reason == "target_error":
            self.assertLessEqual(result["relative_error"], params["target_error"])
        elif params["stop"] == reason == "projected_gradient" and not problem.fixed:
            first = service.trace(job)[0]["projected_gradient_norm"]
            self.assertLessEqual(result["projected_gradient_norm"], params["tol"] * first)
        elif result["converged"] and params["stop"] == "progress" and result["shrinkage"] == 0:
            # Below a relative error of 1e-5, a fit is as good as exact.
            total = problem.total(w, h)[0]
            # Components that cancel are on their way to no minimum, and the job says so.
            cancels = any(item["code"] == "cancelling_components" for item in job["warnings"])
            if total > 0.5e-10 * problem.size and not cancels:
                self.assertGreater(problem.polished(w, h) / total, 0.99)
                self.seen["polished"] += 1

    def check_warnings(self, job, problem, w, h):
        params, result = job["params"], job["result"]
        for warning in job["warnings"]:
            if warning["code"] == "dominant_line":
                self.check_dominance(warning["message"], problem, w, h)
        warnings = {warning["code"]: warning["message"] for warning in job["warnings"]}
        self.seen.update(warnings.keys())
        warnings.pop("dominant_line", None)
        target, is_free = params["target_error"], not problem.fixed
        penalised = any(params[name] for name in ["l1_w", "l1_h", "l2_w", "l2_h"])
        has_empty = is_free and (rms(w, 0) * rms(h, 1) == 0).any()
        predictions = abs(problem.product(w, h))[~problem.counted]
        energies = np.sum((w * problem.scales[0]) ** 2, 0) @ np.sum((h * problem.scales[1]) ** 2, 1)
        # With gaps, the shrinkage may or may not include a ridge against cancelling.
        is_held = problem.counted.all() or "cancelling_components" in warnings
        cancels = energies > 50 * problem.size or (result["shrinkage"] and is_held)
        expected = {
            "not_converged": not result["converged"],
            "target_not_reached": result["converged"]
            and result["relative_error"] > (target or np.inf),
            "unstable_components": min(result.get("stability", [1])) < 0.7,
            "missing_values": job["matrix"]["missing"] > 0,
            "missing_rows": not problem.counted.any(1).all(),
            "missing_columns": not problem.counted.any(0).all(),
            "empty_components": penalised and has_empty,
            "predictions_out_of_range": any(predictions > 2 * problem.v[problem.counted].max()),
            "cancelling_components": params["model"] == "semi" and is_free and cancels,
        }
        if claim := warnings.pop("redundant_components", None):
            self.check_redundancy(claim, job, problem, w, h)
        else:
            # Under a sum or smoothing, a component that is zero in W still takes up slack.
            is_plain = not (penalised or params["theta"] or problem.summed_side())
            self.assertFalse(has_empty and is_plain)
        self.assertEqual(set(warnings), {code for code, holds in expected.items() if holds})

    def check_redundancy(self, claim, job, problem, w, h):
        as_good = 1.001 * problem.loss(w, h) + 1e-12 * problem.size
        if named := re.search(r"\((.*)\)", claim):
            idle = [int(name) - 1 for name in named[1].split(", ")]
            kept = [k for k in range(len(h)) if k not in idle]
            # What the named ones fit lies in the span of the others, in one factor or the other.
            y = problem.product(w, h)
            shared = (
                w[:, kept] @ np.linalg.pinv(w[:, kept]) @ y,
                y @ np.linalg.pinv(h[kept]) @ h[kept],
            )
            losses = [problem.cells(y)[0].sum() for y in [w[:, kept] @ h[kept], *shared]]
            self.assertLessEqual(min(losses), as_good, claim)
        else:
            lower = job["params"] | {"solver": "auto", "solver_options": {}, "w0_id": None}
            lower |= {"rank": int(re.search(r"rank (\d+)", claim)[1]), "max_iterations": 10000}
            lower |= {"stop": "progress", "tol": 1e-4, "target_error": None, "init": "auto"}
            w, h = (np.load(io.BytesIO(file)) for file in service.download(service.run(lower)))
            self.assertLessEqual(problem.loss(w, h), as_good, claim)

    def check_dominance(self, claim, problem, w, h):
        component, what, line, times = re.search(
            r"(\d+) .* (\w+) (\d+), .* (\d+) times", claim
        ).groups()
        w, h = w * problem.scales[0], h * problem.scales[1]
        own, y = (w.T, w @ h) if what == "row" else (h, (w @ h).T)
        squares, sizes = own[int(component) - 1] ** 2, np.linalg.norm(y, problem.degree, 1)
        if (problem.weights != 1).any():
            cells = problem.weights * problem.v**problem.degree
            sizes = cells.sum(int(what == "row")) ** (1 / problem.degree)
        self.assertGreater(squares[int(line) - 1], 0.8 * squares.sum())
        median = np.quantile(sizes[sizes > 0], 0.5, method="lower")
        self.assertAlmostEqual(
            sizes[int(line) - 1] / median, int(times), delta=0.5 + 1e-6 * int(times)
        )
