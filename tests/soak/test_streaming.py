"""Matrices of five times a control group's memory."""

import os
import signal
import time
import unittest

from bench import large_files
from bench.service import data_directory, memory_cap, serving, serving_from

CAP = 300 * 10**6
REQUEST = {"rank": 6}


@unittest.skipUnless(os.environ.get("NMF_SOAK"), "`make soak` runs it")
class BeyondMemory(unittest.TestCase):
    def setUp(self):
        self.directory = self.enterContext(data_directory())

    def test_a_sparse_matrix(self):
        file = self.directory / "cells.h5ad"
        entries = large_files.counts(file, 5 * CAP // (8 * 1900), 8000, 3000, 6)
        self.assertGreater(8 * entries, 5 * CAP)
        self.check(file)

    def test_a_dense_matrix(self):
        file = self.directory / "mixtures.npy"
        large_files.mixtures(file, 5 * CAP // (4 * 2500), 2500, 6)
        self.check(file)

    def check(self, file):
        allowed = {"source_urls": self.directory.as_uri()}
        with memory_cap(CAP) as group:
            cap = {} if group else {"memory_bytes": str(CAP)}
            settings = allowed | cap | {"checkpoint_seconds": "0.2"}

            def service():
                return serving_from(self.directory, "release", "serve", group, **settings)

            with service() as killed:
                path = killed.submit(REQUEST | {"source": file.as_uri()})["links"]["self"]
                while not (job := killed.get(path))["finished_at"]:
                    if (job["progress"] or {}).get("iteration", 0) >= 3:
                        break
                    time.sleep(0.02)
                self.assertEqual(job["status"], "running", job["error"])
                os.kill(killed.pid, signal.SIGKILL)
            with service() as restarted:
                job = restarted.get(path, wait=True)
                self.assertEqual((job["status"], job["attempts"]), ("succeeded", 2), job["error"])
                self.assertTrue(job["streamed"])
                self.assertEqual(len(restarted.get(job["links"]["components"])["items"]), 6)
                print(f"{file.name}: a peak of {restarted.peak_bytes() / 1e6:.0f} MB")
        with serving("release", **allowed) as roomy:
            held = roomy.run(REQUEST | {"source": file.as_uri()})
        self.assertFalse(held["streamed"])
        errors = [each["result"]["relative_error"] for each in (job, held)]
        print("relative errors: {:.8f} streamed, {:.8f} in memory".format(*errors))
        self.assertAlmostEqual(*errors, delta=1e-5)
