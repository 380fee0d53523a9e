"""Load and a memory cap. NMF_SOAK picks the long form, on the release binary."""

import gzip
import io
import json
import os
import time
import unittest
from collections import Counter
from contextlib import suppress

import numpy as np

from bench.load import SMALL, burst
from bench.service import data_directory, memory_cap, serving, serving_from

LONG = bool(os.environ.get("NMF_SOAK"))
PROFILE = "release" if LONG else "debug"
CAP = 384 << 20


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


class Soak(unittest.TestCase):
    def test_many_clients_all_get_their_results(self):
        count = 10_000 if LONG else 320
        with serving(PROFILE) as service:
            burst(service.url, count)
            self.assertEqual(Counter(job["status"] for job in service.jobs()), {"succeeded": count})

    @unittest.skipUnless(LONG, "memory settles only after thousands of jobs")
    def test_memory_does_not_grow_with_the_number_of_jobs(self):
        with serving(PROFILE) as service:
            burst(service.url, 2500)
            early = service.memory("VmRSS")
            burst(service.url, 7500)
            self.assertLess(service.memory("VmRSS"), 1.25 * early)

    def test_each_limit_is_a_refusal_under_a_memory_cap(self):
        sizes = {"max_upload_bytes": str(400 << 20), "max_expanded_bytes": str(512 << 20)}
        with memory_cap(CAP) as group, data_directory() as directory:
            cap = {} if group else {"memory_bytes": str(CAP)}
            settings = sizes | cap | {"max_queued": "3", "workers": "1"}
            with serving_from(directory, PROFILE, "serve", group, **settings) as service:
                self.pass_each_limit(service)
                self.assertLess(service.peak_bytes(), CAP)

    def pass_each_limit(self, service):
        def refused(code, path, body, **headers):
            started = time.perf_counter()
            with self.assertRaisesRegex(RuntimeError, f'"code":"{code}"'):
                service.send("POST", path, body, headers=headers)
            if LONG:
                print(f"{code} after {time.perf_counter() - started:.2f} s")

        def job(**change):
            return json.dumps(SMALL | change).encode()

        sparse = b"%%MatrixMarket matrix coordinate real general\n"
        refused("too_large", "/matrices", b"", **{"Content-Length": str(1 << 40)})
        refused("too_large", "/matrices", gzip.compress(bytes(1 << 20)) * 600)
        # Neither of these two kinds is streamed.
        refused("too_large", "/matrices", gzip.compress(b"0 1:1 2:2 3:3\n" * (1 << 16)) * 250)
        refused("too_large", "/matrices", npy(np.ones((100, 1000, 1000), "u1")))
        refused("too_large", "/matrices", sparse + b"50000000 50000000 1\n1 1 1\n")
        refused("too_large", "/jobs", b'{"matrix": [[' + b"1," * 30_000_000 + b"1]]}")
        form = {"Content-Type": "multipart/form-data; boundary=absent", "Content-Encoding": "gzip"}
        refused("bad_request", "/jobs", gzip.compress(bytes(350 << 20), 9), **form)
        refused("invalid_json", "/jobs", b'{"name": ' + b"[" * 1_000_000)
        refused("rank_too_large", "/jobs?rank=5001", sparse + b"9000 9000 1\n1 1 1\n")
        refused("too_large_for_memory", "/jobs?rank=900", sparse + b"9000 9000 1\n1 1 1\n")
        refused("invalid_parameter", "/jobs", job(restarts=10**9))

        # As large as the estimate allows, so that an estimate that is too low meets the cap.
        largest = service.upload(np.random.default_rng(0).random((3000, 3000)))
        for rank in (400, 300, 200, 150, 100, 50):
            with suppress(RuntimeError):
                fitting = service.submit({"matrix_id": largest, "rank": rank, "max_iterations": 3})
                break
        self.assertEqual(service.get(fitting["links"]["self"], wait=True)["status"], "succeeded")

        endless = job(tol=0, max_iterations=10**15)
        with suppress(RuntimeError):
            for _ in range(5):
                service.send("POST", "/jobs", endless)
                time.sleep(0.2)
        refused("queue_full", "/jobs", endless)
