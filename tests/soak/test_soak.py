"""Kills, load and a memory cap. NMF_SOAK picks the long form, on the release binary."""

import gzip
import http.client
import io
import itertools
import json
import os
import random
import signal
import threading
import time
import unittest
import uuid
from collections import Counter
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np

from bench.load import SMALL, burst, drain
from bench.service import Service, data_directory, serving, serving_from

LONG = bool(os.environ.get("NMF_SOAK"))
PROFILE = "release" if LONG else "debug"
CAP = 384 << 20


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


class Client(threading.Thread):
    """Submits without pause, repeats what got no answer, and notes each result when first seen."""

    def __init__(self, seed, urls, large):
        super().__init__()
        self.rng, self.urls, self.large = random.Random(seed), urls, large
        self.accepted, self.results, self.faults = {}, {}, []
        self.stopping = False

    def persistently(self, *request, **options):
        while True:
            service = Service(self.urls[-1])
            with closing(service.connection), suppress(OSError, http.client.HTTPException):
                return service.send(*request, **options)
            time.sleep(0.01)

    def run(self):
        try:
            while not self.stopping:
                self.submit_and_look()
        except RuntimeError as refusal:
            self.faults.append(refusal)

    def submit_and_look(self):
        name = uuid.uuid4().hex
        query, body = self.rng.choice(
            [
                *[("rank=2", b"1,2,3\n4,5,7\n1,0,1\n")] * 4,
                ("ranks=1..2&restarts=2", b"1,2,3\n4,5,7\n1,0,1\n"),
                ("rank=3&max_iterations=5", self.large),
                ("rank=3&tol=0&max_iterations=1e12&max_seconds=0.25", self.large),
            ]
        )
        key = {"Idempotency-Key": name}
        job = json.loads(self.persistently("POST", f"/jobs?name={name}&{query}", body, headers=key))
        self.accepted[name] = job["id"]
        if self.rng.random() < 0.05:
            self.persistently("POST", job["links"]["cancel"])
        job = json.loads(
            self.persistently("GET", job["links"]["self"], headers={"Prefer": "wait=0.2"})
        )
        if job["result"]:
            self.results[job["id"]] = (job, self.persistently("GET", job["links"]["h"]))


@contextmanager
def memory_cap():
    """A control group with a limit, for processes that this one starts, if one can be made."""
    for root, file in (
        ("/sys/fs/cgroup/memory", "memory.limit_in_bytes"),
        ("/sys/fs/cgroup", "memory.max"),
    ):
        group = Path(root) / f"nmf-test-{os.getpid()}"
        with suppress(OSError):
            group.mkdir()
        if (group / file).exists():
            (group / file).write_text(str(CAP))
            break
        with suppress(OSError):
            group.rmdir()
    else:
        print("No control group can be made here, so the memory cap is only a setting.")
        yield None
        return
    try:
        yield group
    finally:
        group.rmdir()


class Soak(unittest.TestCase):
    def test_no_accepted_job_is_lost_stuck_or_finished_twice(self):
        rng, urls = random.Random(0), []
        large = npy(np.random.default_rng(0).random((6000, 4)))
        clients = [Client(seed, urls, large) for seed in range(3)]
        with data_directory() as directory:
            for kill in range(200 if LONG else 12):
                with serving_from(directory, PROFILE, checkpoint_seconds="0.05") as service:
                    urls.append(service.url)
                    for client in clients if kill == 0 else []:
                        client.daemon = True
                        client.start()
                    time.sleep(rng.uniform(0, 0.8))
                    os.kill(service.pid, signal.SIGKILL)
            with serving_from(directory, PROFILE) as service:
                urls.append(service.url)
                for client in clients:
                    client.stopping = True
                    client.join()
                drain(service)
                self.check(service, clients)
            with serving_from(directory, PROFILE) as service:
                self.check_no_orphans(service, directory)

    def check(self, service, clients):
        jobs = list(service.jobs())
        accepted = [pair for client in clients for pair in client.accepted.items()]
        self.assertEqual([fault for client in clients for fault in client.faults], [])
        self.assertCountEqual([(job["name"], job["id"]) for job in jobs], accepted)
        for job in jobs:
            if job["status"] == "failed":
                self.assertEqual((job["error"]["code"], job["attempts"]), ("crashed", 3))
            elif job["result"]:
                iterations = [point["iteration"] for point in service.trace(job)]
                self.assertEqual(iterations[-1], job["result"]["iterations"])
                self.assertEqual(iterations[:10_000], list(range(len(iterations[:10_000]))))
                service.download(job)
        for job, h in itertools.chain(*(client.results.values() for client in clients)):
            self.assertEqual(service.get(job["links"]["self"]), job)
            self.assertEqual(service.send("GET", job["links"]["h"]), h)
        counts = Counter((job["status"], job["attempts"]) for job in jobs)
        print(f"\n{len(jobs)} jobs, by status and attempts: {dict(counts)}")
        self.assertTrue(any(attempts > 1 for _, attempts in counts), "no kill met a running job")

    def check_no_orphans(self, service, directory):
        for job in list(service.jobs()):
            service.send("DELETE", job["links"]["self"])
        for _ in range(600):
            if len(left := list(directory.glob("objects/*/*"))) > 1:
                time.sleep(0.1)
        self.assertEqual([file.name for file in left], ["installation"])

    def test_many_clients_all_get_their_results(self):
        count = 10_000 if LONG else 320
        with serving(PROFILE) as service:
            burst(service.url, count)
            self.assertEqual(Counter(job["status"] for job in service.jobs()), {"succeeded": count})

    def test_each_limit_is_a_refusal_under_a_memory_cap(self):
        sizes = {"max_upload_bytes": str(400 << 20), "max_expanded_bytes": str(512 << 20)}
        with memory_cap() as group, data_directory() as directory:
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
        refused("too_large", "/matrices", gzip.compress(b"1,2,3,4\n" * (1 << 17)) * 250)
        refused("too_large", "/matrices", npy(np.ones((10_000, 10_000), "u1")))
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
