"""Over random problems and options, a study is refused or says what holds of its factors."""

import io
import os
import unittest

import numpy as np
import test_claims
from definition import Definition

from bench.service import serving

CASES = range(int(os.environ.get("NMF_CASES", 60)))
OPTIONS = [
    {"rank": "auto"},
    {"rank": None, "ranks": "1..3"},
    {"combine": "consensus", "restarts": 3},
    {"resample": True, "restarts": 2},
    {"bootstrap": 4},
    {"bootstrap": 3, "block": 3},
    {"samples": "rows"},
    {"robust": True},
    {"loss": "negative_binomial"},
]


def setUpModule():
    global service
    service = test_claims.service = unittest.enterModuleContext(serving("debug"))


class Studies(unittest.TestCase):
    def test_every_claim_holds_of_the_served_factors(self):
        served = 0
        for seed in CASES:
            g = np.random.default_rng([seed, 1])
            v, weights, request = test_claims.random_request(g)
            for at in g.choice(len(OPTIONS), g.integers(1, 4), replace=False):
                request |= OPTIONS[at]
            shown = {name: value for name, value in request.items() if np.isscalar(value)}
            with self.subTest(case=seed, **shown, given=request.keys() - shown.keys()):
                if ran := test_claims.run(v, request, g.random() < 0.2 and not np.isnan(v).any()):
                    self.check(v, weights, *ran)
                    served += 1
        self.assertGreater(served, len(CASES) / 3)

    def check(self, v, weights, job, w, h):
        result, links = job["result"], job["links"]
        problem = Definition(v, weights, job["params"] | {"dispersion": result.get("dispersion")})
        v, y = problem.v[problem.counted], problem.product(w, h)[problem.counted]
        error = np.linalg.norm(v - y) / np.linalg.norm(v)
        self.assertAlmostEqual(result["relative_error"], error, delta=1e-5 * error + 1e-7)
        if "unfitted_cells" not in {warning["code"] for warning in job["warnings"]}:
            loss = problem.loss(w, h)
            self.assertAlmostEqual(
                result["objective"], loss, delta=1e-5 * loss + 1e-12 * problem.size
            )
        self.assertLessEqual(result.get("robust_objective", 0), result["objective"] * (1 + 1e-9))
        self.assertTrue(all(0 <= value <= 1 for value in result.get("stability", [])))
        for lines in map(service.get(links["diagnostics"]).get, ["rows", "cols"]):
            self.assertIn(round(sum(line["loss_share"] for line in lines), 6), [0, 1])
        for name, served in [("w", w), ("h", h)] if result.get("bootstrap_fits") else []:
            low, high = (
                np.load(io.BytesIO(service.send("GET", f"{links[name]}?format=npy&quantile={q}")))
                for q in (0.05, 0.95)
            )
            self.assertTrue(np.isfinite(high - low).all() and (low <= high).all())
            if not problem.fixed:
                slack = 1e-9 * abs(served).max()
                self.assertTrue((low - slack <= served).all() and (served <= high + slack).all())
