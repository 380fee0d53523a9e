"""Client, on a real service, and through a link that fails."""

import contextlib
import io
import os
import signal
import socket
import threading
import unittest
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pandas as pd
import scipy.sparse
import urllib3

from bench.service import TARGET, data_directory, serving
from nmf_service import NMF, Client, JobError, NMFWarning, RequestError, ServiceError
from nmf_service._connection import _pool
from nmf_service._form import FILES

KEY = "a-key-for-the-tests"
ENDLESS = {"tol": 0, "max_iterations": 10**9}


def table():
    g = np.random.default_rng(0)
    cells = g.random((40, 3)) ** 3 @ g.random((3, 12)) ** 3 + 0.01 * g.random((40, 12))
    names = ["=SUM(A1)", "naïve, 名", "007", *"abcdefghi"]
    return pd.DataFrame(cells, pd.date_range("2020-01-01", periods=40, name="day"), names)


@contextlib.contextmanager
def losing_answers(url, count):
    """A relay that drops its first connections once the service has answered on them."""
    host, port = url.removeprefix("http://").split(":")

    def pump(source, sink, is_lost):
        with contextlib.suppress(OSError):
            while (data := source.recv(65536)) and not is_lost:
                sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)

    def accept():
        with contextlib.suppress(OSError), contextlib.ExitStack() as sockets:
            for at in range(1000):
                near = sockets.enter_context(listener.accept()[0])
                far = sockets.enter_context(socket.create_connection((host, int(port))))
                for way in [(near, far, False), (far, near, at < count)]:
                    threading.Thread(target=pump, args=way, daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        yield f"127.0.0.1:{listener.getsockname()[1]}"


class Calls(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.url = cls.enterClassContext(serving("debug", api_keys=KEY)).url
        cls.client = Client(cls.url, api_key=KEY)

    def test_results_have_the_frames_own_labels(self):
        v = table()
        job = self.client.fit(v, 3, samples="rows", bootstrap=10)
        pd.testing.assert_frame_equal(job.w @ job.h, v, atol=0.02)
        error = np.linalg.norm(job.w @ job.h - v) / np.linalg.norm(v)
        self.assertAlmostEqual(job.trace().relative_error.iloc[-1], error)
        self.assertTrue((job.quantile("h", 0.05) <= job.quantile("h", 0.95)).all(axis=None))
        self.assertAlmostEqual(job.components().share.sum(), 1)
        self.assertLessEqual(set(job.markers().label), set(v.columns))
        rows, _ = job.diagnostics()
        errors = np.linalg.norm(job.w @ job.h - v, axis=1) / np.linalg.norm(v, axis=1)
        np.testing.assert_allclose(rows.relative_error[v.index], errors)
        np.testing.assert_array_equal(job.matrix(), v)
        self.assertEqual(list(self.client.job(job.id).h.columns), list(v.columns))
        with data_directory() as directory:
            (directory / "result.xlsx").touch(0o644)
            job.save(directory / "result.xlsx")
            self.assertEqual((directory / "result.xlsx").stat().st_mode & 0o777, 0o600)
            saved = pd.read_excel(directory / "result.xlsx", "W", index_col=0)
        np.testing.assert_allclose(saved, job.w)

    def test_every_kind_of_matrix_arrives_whole(self):
        v = table().mask(table() < 0.1, 0).sort_index(axis=1)
        long = v.rename_axis(columns="species").stack().rename("amount").reset_index()
        for data, options in [
            (v, {}),
            (v.to_numpy().T.copy().T, {}),
            (v.astype("Float64"), {}),
            (v.astype(pd.SparseDtype(float, 0)), {}),
            (scipy.sparse.lil_matrix(v.to_numpy()), {}),
            (v.to_csv().encode(), {}),
            (long, {"layout": "long"}),
        ]:
            stored = self.client.upload(data, **options).data()
            cells = stored.toarray() if scipy.sparse.issparse(stored) else stored
            np.testing.assert_array_equal(cells, v)
        matrix = self.client.upload(TARGET.parent / "examples/sectors.csv", name="sectors")
        self.assertEqual(self.client.matrix(matrix.id).data().shape, matrix.shape)
        self.assertEqual(self.client.fit(matrix, 2).w.shape, (4, 2))
        matrix.delete()
        self.assertNotIn(matrix.id, [each.id for each in self.client.matrices()])

    def test_labels_that_do_not_fit_an_npz_are_dropped_with_a_warning(self):
        file = io.BytesIO()
        np.savez(file, v=np.ones((2, 3)), row_labels=["a", "b", "c"], col_labels=["x", "", "名"])
        with self.assertWarnsRegex(NMFWarning, "`row_labels` was dropped"):
            stored = self.client.upload(file.getvalue()).data()
        self.assertEqual((list(stored.index), list(stored.columns)), ([0, 1], ["x", "", "名"]))

    def test_frames_are_matched_by_their_labels_and_never_guessed_at(self):
        v = table().reset_index(drop=True).set_axis(range(12), axis=1)
        u, shuffled = 0.1 + v, v.sample(frac=1, random_state=0)
        job = self.client.fit(shuffled, 3, uncertainty=u, samples="rows")
        q = (((job.w @ job.h - v) / u) ** 2).sum(axis=None)
        self.assertAlmostEqual(job.result["objective"], q / 2)
        self.assertLess(self.client.project(v.iloc[:, ::-1], job).result["relative_error"], 0.05)
        self.assertLess(NMF(fixed_h=job.h.iloc[:, ::-1]).fit(v).result_["relative_error"], 0.05)
        levels = v.set_axis(pd.MultiIndex.from_product([list("abcd"), range(10)])).astype(object)
        self.assertTrue(self.client.fit(levels, 3).w.index.equals(levels.index))
        self.assertRaisesRegex(ValueError, "'site'", self.client.fit, v.assign(site="x"), 3)

    def test_a_survey_a_catalogue_and_a_projection(self):
        v = table()
        job = self.client.fit(v, ranks=range(2, 6), samples="rows", scale="unit_variance")
        self.assertEqual((list(job.survey().index), job.result["rank"]), ([2, 3, 4, 5], 3))
        catalogue = job.h.iloc[::-1].set_axis(["z", "y", "x"])
        self.assertEqual(list(job.components(catalogue).match_label), ["x", "y", "z"])
        projected = self.client.project(v.iloc[:4, ::-1], job)
        pd.testing.assert_frame_equal(projected.w, job.w[:4], atol=1e-3)

    def test_features_that_are_left_out_keep_their_places(self):
        v = np.random.default_rng(0).poisson(20 * table())
        bare = self.client.fit(v, 2, top_features=5)
        named = self.client.fit(pd.DataFrame(v, np.arange(40) + 100), 2, top_features=5)
        self.assertEqual(list(bare.w.index + 100), list(named.w.index))

    def test_errors_and_warnings_have_the_services_codes(self):
        for call, kind, code in [
            (lambda: self.client.fit(table(), 99), RequestError, "rank_too_large"),
            (lambda: self.client.job("../matrices"), ServiceError, "not_found"),
            (lambda: Client(self.url).upload(np.ones((3000, 3000))), ServiceError, "unauthorized"),
        ]:
            with self.assertRaises(kind) as raised:
                call()
            self.assertEqual(raised.exception.code, code)
        with self.assertWarns(NMFWarning) as caught:
            self.client.fit(table().mask(table() > 0.8), 3)
        self.assertEqual(caught.warning.code, "missing_values")

    def test_ctrl_c_cancels_the_job_and_keeps_its_factors(self):
        job, bar = self.client.submit(table(), 3, **ENDLESS), io.StringIO()
        with contextlib.redirect_stderr(bar):
            while "error 0." not in bar.getvalue():
                self.assertRaises(TimeoutError, job.wait, 1, progress=True)
        self.addCleanup(signal.signal, signal.SIGINT, signal.getsignal(signal.SIGINT))
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with self.assertRaises(KeyboardInterrupt):
            threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
            job.wait()
        self.assertEqual((self.client.job(job.id).status, job.w.shape), ("cancelled", (40, 3)))

    def test_a_job_that_another_cancels_is_an_error(self):
        job = self.client.submit(table(), 3, **ENDLESS)
        self.client.job(job.id).cancel()
        self.assertRaisesRegex(JobError, "cancelled", job.wait)

    def test_a_submission_whose_answer_is_lost_makes_one_job(self):
        with losing_answers(self.url, 2) as link:
            job = Client(link, api_key=KEY).fit(table(), 3, name="once")
        self.assertEqual([each.id for each in self.client.jobs(name="once")], [job.id])

    def test_only_this_machine_is_reached_without_the_proxy(self):
        def is_proxied(host):
            return isinstance(_pool(f"http://{host}:1", os.getpid()), urllib3.ProxyManager)

        with mock.patch.dict(os.environ, http_proxy="http://127.0.0.1:1", no_proxy=""):
            for host in ("localhost", "127.0.0.2", "[::1]"):
                self.assertFalse(is_proxied(host), host)
            for host in ("localhost.example.org", "127.example.org"):
                self.assertTrue(is_proxied(host), host)

    def test_threads_share_a_client(self):
        with ThreadPoolExecutor(4) as threads:
            jobs = threads.map(lambda rank: self.client.fit(table(), rank), [1, 2, 3] * 20)
            self.assertEqual([job.w.shape[1] for job in jobs], [1, 2, 3] * 20)
        self.assertGreater(len(list(self.client.jobs())), 50)

    def test_the_estimator_uses_the_server_that_it_is_given(self):
        self.assertRaisesRegex(ServiceError, "unauthorized", NMF(2, server=self.url).fit, table())

    def test_the_files_are_those_of_the_specification(self):
        fields = self.client.get("/openapi.json")["components"]["schemas"]["JobForm"]["properties"]
        self.assertEqual({k for k, v in fields.items() if v.get("format") == "binary"}, FILES)
        self.assertIn("apbb2", self.client.solvers().index)
