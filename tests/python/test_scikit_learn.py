"""The NMF tests of the installed scikit-learn, run with our estimator in place of its own."""

import collections
import unittest
from unittest import mock

import pytest
import sklearn.decomposition

import nmf_service

WORDING = "our message has other words"
EXPECTED_FAILURES = {
    "test_convergence_warning": WORDING,
    "test_parameter_checking": WORDING,
    "test_non_negative_factorization_checking": WORDING,
    "test_nmf_negative_beta_loss": WORDING,
    "test_nmf_w_h_not_used_warning": WORDING,
    "test_nmf_custom_init_shape_error": WORDING,
    "test_nmf_n_components_auto": "it reads a private attribute",
    "test_nmf_custom_init_dtype_error": "we take a start of another type than X",
    "test_nmf_true_reconstruction": "it allows no 1e-16 where X is 0",
    "test_nmf_sparse_input": "it allows no difference of 1e-11 in entries near 0",
    "test_nmf_decreasing": "its ridge is twice the objective's, so our best scale is not its best",
    "test_nmf_multiplicative_update_sparse": "our iterates jump at β = 0 and 2, with the method",
    "test_nmf_minibatchnmf_equivalence": "it needs scikit-learn's own iterates and scale",
}


class Outcomes:
    """Of the tests that have come to the service."""

    def __init__(self, submit):
        self.submit, self.passed, self.failed = submit, 0, collections.Counter()

    def pytest_runtest_setup(self):
        self.submit.reset_mock()

    def pytest_runtest_logreport(self, report):
        if report.failed:
            self.failed[report.head_line.split("[")[0]] += 1
        self.passed += report.when == "call" and report.passed and self.submit.called


class TheirTests(unittest.TestCase):
    def test_they_pass_but_for_the_known_differences(self):
        ours = {name: getattr(nmf_service, name) for name in ("NMF", "non_negative_factorization")}
        arguments = ["--pyargs", "sklearn.decomposition.tests.test_nmf", "-Wignore"]
        submit = nmf_service.Client.submit
        with (
            mock.patch.multiple(sklearn.decomposition, **ours),
            mock.patch.object(
                nmf_service.Client, "submit", side_effect=submit, autospec=True
            ) as spy,
        ):
            outcomes = Outcomes(spy)
            pytest.main([*arguments, "-qq", "-rN", "--tb=no", "-pno:cacheprovider"], [outcomes])
        print(f"scikit-learn's tests: {outcomes.passed} pass, {outcomes.failed.total()} fail")
        self.assertEqual(outcomes.failed.keys(), EXPECTED_FAILURES.keys())
        self.assertGreaterEqual(outcomes.passed, 173)
        self.assertLessEqual(outcomes.failed.total(), 30)
