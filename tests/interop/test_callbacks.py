"""Callbacks, as a receiver sees them."""

import base64
import json
import os
import signal
import subprocess
import threading
import time
import unittest
from contextlib import nullcontext

from standardwebhooks import WebhookVerificationError

from bench.cluster import postgres
from bench.receiver import SECRET, receiving
from bench.service import TARGET, data_directory, serving, serving_from

SMALL = {"matrix": [[1, 2, 3], [4, 5, 7], [1, 0, 1]], "rank": 2, "name": "é ∑"}
OTHER_SECRET = "whsec_" + base64.b64encode(b"another secret, just as long").decode()


def eventually(check):
    deadline = time.monotonic() + 120
    while not (found := check()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found


def settled(service, job):
    def look():
        now = service.get(f"/jobs/{job['id']}")
        return now["callback"]["status"] != "pending" and now

    return eventually(look)


class Callbacks(unittest.TestCase):
    def setUp(self):
        self.receiver = self.enterContext(receiving())
        self.hook = {"callback_url": f"{self.receiver.url}/hooks/nmf?token=1"}

    def test_every_kind_of_end_arrives_signed(self):
        settings = self.receiver.settings() | {"callback_secret": f"{OTHER_SECRET},{SECRET}"}
        with serving("debug", **settings) as service:
            endless = {"tol": 0, "max_iterations": 10**15}
            overflowing = {"w0": [[1e150] * 2] * 3, "solver": "mu", "stop": "projected_gradient"}
            statuses = set()
            for change in ({}, {"restarts": 3}, endless, overflowing | {"h0": [[1e150] * 3] * 2}):
                job = service.submit(SMALL | self.hook | change)
                self.assertEqual(job["callback"]["status"], "pending")
                if change is endless:
                    service.send("POST", job["links"]["cancel"])
                job = settled(service, job)
                (call,) = self.receiver.calls
                self.receiver.calls.clear()
                self.assertEqual(call.path, "/hooks/nmf?token=1")
                self.assertEqual(call.job(), job | {"callback": None})
                self.assertEqual(call.job(OTHER_SECRET), call.job())
                self.assertEqual(job["callback"]["status"], "delivered")
                statuses.add(job["status"])
            self.assertEqual(statuses, {"succeeded", "cancelled", "failed"})
            call.body += b" "
            self.assertRaises(WebhookVerificationError, call.job)

    def test_a_callback_is_tried_again_across_kills(self):
        for database in (nullcontext(), postgres()):
            with database as url, data_directory() as directory:
                cluster = {"database_url": url, "storage_url": f"file://{directory}/objects"}
                self.survive_kills(directory, self.receiver.settings() | (cluster if url else {}))

    def survive_kills(self, directory, settings):
        receiver, killed = self.receiver, threading.Event()
        receiver.calls.clear()
        receiver.answer = lambda _: (503, {})
        with serving_from(directory, "debug", **settings) as service:
            body, proxy = json.dumps(SMALL | self.hook).encode(), {"X-Forwarded-Prefix": "/nmf"}
            job = json.loads(service.send("POST", "/jobs", body, headers=proxy))
            path = f"/jobs/{job['id']}"
            eventually(lambda: service.get(path)["callback"]["attempts"] == 2)
            self.assertIn("503", service.get(path)["callback"]["last_error"])
            self.assertIsNotNone(service.get(path)["callback"]["next_attempt_at"])
            os.kill(service.pid, signal.SIGKILL)
        receiver.answer = lambda _: (killed.wait(), (503, {}))[1]
        with serving_from(directory, "debug", **settings) as service:
            eventually(lambda: len(receiver.calls) == 3)
            os.kill(service.pid, signal.SIGKILL)
        killed.set()
        receiver.answer = lambda _: (200, {})
        with serving_from(directory, "debug", **settings) as service:
            callback = settled(service, job)["callback"]
        self.assertEqual((callback["status"], callback["last_error"]), ("delivered", None))
        messages = {(call.headers["webhook-id"], call.body) for call in receiver.calls}
        self.assertEqual((len(receiver.calls), len(messages)), (4, 1))
        self.assertEqual(receiver.calls[-1].job()["links"]["self"], f"/nmf{path}")

    def test_a_redirect_is_not_followed_and_gone_is_final(self):
        answers = iter([(307, {"Location": f"{self.receiver.url}/hooks/moved"}), (410, {})])
        self.receiver.answer = lambda _: next(answers)
        with serving("debug", **self.receiver.settings()) as service:
            callback = settled(service, service.submit(SMALL | self.hook))["callback"]
        self.assertEqual((callback["status"], callback["attempts"]), ("failed", 2))
        self.assertEqual({call.path for call in self.receiver.calls}, {"/hooks/nmf?token=1"})

    def test_a_silent_receiver_holds_up_no_other(self):
        silent, released = self.enterContext(receiving()), threading.Event()
        silent.answer = lambda _: (released.wait(), (200, {}))[1]
        self.addCleanup(released.set)
        urls = {"callback_urls": f"{silent.url},{self.receiver.url}"}
        with serving("debug", **self.receiver.settings() | urls) as service:
            jobs = [service.run(SMALL | {"callback_url": silent.url}) for _ in range(80)]
            settled(service, service.submit(SMALL | self.hook))
            self.assertLess(len(silent.calls), len(jobs) / 2)
            released.set()
            self.assertEqual(
                {settled(service, job)["callback"]["status"] for job in jobs}, {"delivered"}
            )

    def test_only_allowed_urls_are_accepted(self):
        url = self.receiver.url
        with serving("debug") as service, self.assertRaisesRegex(RuntimeError, "no NMF_CALLBACK"):
            service.submit(SMALL | self.hook)
        with serving("debug", **self.receiver.settings()) as service:
            for wrong in (
                url,
                f"{url}/hooks2",
                f"{url}/hooks/../x",
                f"{url}/hooks/..%2fx",
                "hooks",
            ):
                with self.assertRaisesRegex(RuntimeError, "invalid_parameter.*callback_url"):
                    service.submit(SMALL | {"callback_url": wrong})
            self.assertEqual(list(service.jobs()), [])
        with data_directory() as directory:
            command = [TARGET / "debug/nmf", "worker", "--callback-urls", url]
            refused = subprocess.run(command, cwd=directory, capture_output=True, text=True)
        self.assertIn("needs NMF_CALLBACK_SECRET", refused.stderr)
