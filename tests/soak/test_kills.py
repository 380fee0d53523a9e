"""Kills under a stream of jobs. NMF_SOAK picks the long form, on the release binary."""

import http.client
import itertools
import json
import os
import random
import signal
import threading
import time
import unittest
import uuid
from collections import Counter, defaultdict
from contextlib import closing, suppress

import numpy as np
from test_soak import LONG, PROFILE, npy

from bench.cluster import postgres
from bench.load import drain
from bench.receiver import receiving
from bench.service import Service, data_directory, serving_from

TINY = b"1,2,3\n4,5,7\n1,0,1\n"
SMALL = npy(np.random.default_rng(0).random((30, 12)))
LARGE = npy(np.random.default_rng(0).random((6000, 4)))
REQUESTS = [
    *[("rank=2", TINY)] * 6,
    ("ranks=1..2&restarts=2", TINY),
    ("rank=auto&max_rank=3", SMALL),
    ("rank=2&combine=consensus&restarts=3&bootstrap=3", SMALL),
    ("rank=3&max_iterations=5", LARGE),
    ("rank=3&max_iterations=5&restarts=3", LARGE),
    ("rank=3&tol=0&max_iterations=1e12&max_seconds=0.25", LARGE),
]


def lasting(job):
    return job | {"callback": None}


class Client(threading.Thread):
    """Submits without pause, repeats what got no answer, and notes each result when first seen."""

    def __init__(self, seed, urls, hook):
        super().__init__()
        self.rng, self.urls, self.hook = random.Random(seed), urls, hook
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
        query, body = self.rng.choice(REQUESTS)
        query += self.rng.choice(["", f"&callback_url={self.hook}"])
        key = {"Idempotency-Key": name}
        job = json.loads(self.persistently("POST", f"/jobs?name={name}&{query}", body, headers=key))
        self.accepted[name] = job["id"]
        if self.rng.random() < 0.05:
            self.persistently("POST", job["links"]["cancel"])
        job = json.loads(
            self.persistently("GET", job["links"]["self"], headers={"Prefer": "wait=0.2"})
        )
        if job["result"]:
            self.results[job["id"]] = (lasting(job), self.persistently("GET", job["links"]["h"]))


class Kills(unittest.TestCase):
    def test_no_accepted_job_is_lost_stuck_or_finished_twice_on_sqlite(self):
        with data_directory() as directory:
            self.kill_and_check(directory, {})
            with serving_from(directory, PROFILE) as service:
                self.check_no_orphans(service, directory)

    def test_nor_on_postgresql(self):
        with postgres() as url, data_directory() as directory:
            shared = {"database_url": url, "storage_url": f"file://{directory}/objects"}
            self.kill_and_check(directory, shared | {"lease_seconds": "1"})

    def kill_and_check(self, directory, settings):
        rng, urls, receiver = random.Random(0), [], self.enterContext(receiving())
        sent = defaultdict(list)

        def answer(call):
            # Only the first try is refused, lest the pauses grow long.
            sent[call.headers["webhook-id"]].append(job := call.job())
            return 503 if job["name"] < "4" and len(sent[job["id"]]) == 1 else 200, {}

        receiver.answer, settings = answer, settings | receiver.settings()
        clients = [Client(seed, urls, f"{receiver.url}/hooks") for seed in range(3)]
        for kill in range(1000 if LONG else 12):
            with serving_from(directory, PROFILE, checkpoint_seconds="0.05", **settings) as service:
                urls.append(service.url)
                for client in clients if kill == 0 else []:
                    client.daemon = True
                    client.start()
                time.sleep(rng.uniform(0, 0.8))
                os.kill(service.pid, signal.SIGKILL)
        with serving_from(directory, PROFILE, **settings) as service:
            urls.append(service.url)
            for client in clients:
                client.stopping = True
                client.join()
            drain(service)
            self.check(service, clients)
            self.check_callbacks(service, sent)

    def check_callbacks(self, service, sent):
        jobs = [job for job in service.jobs() if job["callback"]]
        deadline = time.monotonic() + 600
        for job in jobs:
            while service.get(job["links"]["self"])["callback"]["status"] != "delivered":
                self.assertLess(time.monotonic(), deadline, job)
                time.sleep(0.1)
        self.assertCountEqual(sent, [job["id"] for job in jobs])
        for job in jobs:
            self.assertEqual(sent[job["id"]], [lasting(job)] * len(sent[job["id"]]))
        print(f"{len(jobs)} callbacks, sent {sum(map(len, sent.values()))} times")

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
            self.assertEqual(lasting(service.get(job["links"]["self"])), job)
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
