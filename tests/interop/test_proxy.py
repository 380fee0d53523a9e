"""The service behind nginx: with its defaults, and as the manual sets it up."""

import json
import os
import signal
import subprocess
import time
import unittest
from urllib.parse import urljoin

import numpy as np
import pandas as pd
from nginx import PLAIN, documented, proxying

from bench.service import TARGET, data_directory, serving, serving_from

CURL = ["curl", "--silent", "--show-error", "--fail", "--noproxy", "*", "--max-time", "120"]
PARTIAL_FILE = 18


class Proxy(unittest.TestCase):
    def setUp(self):
        self.directory = self.enterContext(data_directory())

    def test_a_cut_download_shows_and_is_resumed(self):
        v, file = np.random.default_rng(0).random((3000, 1000)), self.directory / "v.csv"
        # Else nginx would have all of the file before the client has any.
        unbuffered = PLAIN.replace("proxy_pass", "proxy_max_temp_file_size 0; proxy_pass")
        with serving_from(self.directory, "debug") as service:
            path = f"/matrices/{service.upload(v)}/data?format=csv"
        for options in (["--compressed"], []):
            file.unlink(missing_ok=True)
            with (
                serving_from(self.directory, "debug") as service,
                proxying(service, unbuffered) as (url, _),
                subprocess.Popen([*CURL, *options, url + path], stdout=-1, stderr=-1) as curl,
            ):
                beginning = curl.stdout.read(1000)
                os.kill(service.pid, signal.SIGKILL)
                file.write_bytes(beginning + curl.stdout.read())
                self.assertEqual(curl.wait(), PARTIAL_FILE)
        with serving_from(self.directory, "debug") as service, proxying(service, PLAIN) as (url, _):
            subprocess.run([*CURL, "--continue-at", "-", "--output", file, url + path], check=True)
        found = pd.read_csv(file, header=None)
        np.testing.assert_array_equal(found, v)

    def test_an_event_is_not_held_back(self):
        # A queued job has no events, so nothing comes that would fill a buffer.
        with serving("debug", workers="0") as service, proxying(service, PLAIN) as (url, _):
            job = service.submit({"matrix": [[1]], "rank": 1})
            command = [*CURL, "--no-buffer", "--dump-header", "-", url + job["links"]["events"]]
            with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as curl:
                self.assertIn("200", curl.stdout.readline())
                time.sleep(0.1)
                service.send("POST", job["links"]["cancel"])
                self.assertIn("event: job", curl.stdout.read())

    def test_the_manuals_configuration(self):
        v = np.random.default_rng(0).random((3000, 100))
        np.save(self.directory / "v.npy", v)
        with serving("debug") as service, proxying(service, documented()) as (url, certificate):

            def curl(path, *options):
                command = [*CURL, "--cacert", certificate, *options, urljoin(url, path)]
                return subprocess.check_output(command, cwd=self.directory, text=True)

            def posted(path, *options):
                answer = curl(path, "--write-out", "\n%header{location}", *options)
                body, location = answer.rsplit("\n", 1)
                self.assertEqual(json.loads(curl(location))["id"], json.loads(body)["id"])
                return json.loads(body)

            matrix = posted("/nmf/matrices", "--data-binary", "@v.npy")
            request = f"matrix_id={matrix['id']}&rank=2&restarts=2"
            job = posted("/nmf/jobs", "--data", request, "--header", "Prefer: wait=100")
            for name, link in job["links"].items():
                curl(link, "--output", "file", *(["--request", "POST"] if name == "cancel" else []))
            self.assertEqual(json.loads(curl("/nmf/jobs"))["items"][0]["links"], job["links"])
            self.assertEqual(json.loads(curl("/nmf/openapi.json"))["servers"], [{"url": "/nmf"}])
            self.assertTrue(curl("/nmf/openapi.yaml").endswith("servers:\n- url: /nmf\n"))

            command = [TARGET / "debug/nmf", "fit", "v.npy", "-r", "2", "--server", url]
            variables = os.environ | {"SSL_CERT_FILE": str(certificate), "NO_PROXY": "*"}
            fit = [*command, "--out", "results"]
            subprocess.run(fit, cwd=self.directory, env=variables, check=True, capture_output=True)
            self.assertEqual(len(pd.read_csv(self.directory / "results/w.csv", header=None)), 3000)
