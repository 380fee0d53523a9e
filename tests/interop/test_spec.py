"""openapi.yaml, as a fuzzer and a client generator understand it."""

import os
import subprocess
import sys
import unittest
from pathlib import Path

from bench.service import TARGET, data_directory, serving

LONG = bool(os.environ.get("NMF_SOAK"))
PROFILE = "release" if LONG else "debug"
SPEC = TARGET.parent / "openapi.yaml"
TOOLS = Path(sys.executable).parent
CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
]

USE_THE_CLIENT = """
import sys
from client import Client
from client.api.jobs import get_job, submit_job
from client.api.results import get_w
from client.models import JobForm, JobRequest, Loss, Problem, Status
from client.types import File

with Client(sys.argv[1]) as client:
    table = File(b",a,b\\nx,1,2\\ny,2,4\\n", "table.csv")
    inline = JobRequest(matrix=[[1, 2], [2, 4]], rank=1, loss=Loss.KL)
    for body in inline, JobForm(matrix=table, ranks="1..1"):
        job = submit_job.sync(client=client, body=body)
        assert get_job.sync(job.id, client=client, prefer="wait=60").status == Status.SUCCEEDED
        (top,), (bottom,) = get_w.sync(job.id, client=client).data
        assert abs(bottom / top - 2) < 1e-6
    assert isinstance(submit_job.sync(client=client, body=JobRequest(rank=1)), Problem)
"""


class Specification(unittest.TestCase):
    def run_in(self, directory, *command):
        variables = os.environ | {"PATH": f"{TOOLS}:{os.environ['PATH']}"}
        done = subprocess.run(command, cwd=directory, env=variables, capture_output=True, text=True)
        self.assertEqual(done.returncode, 0, done.stdout + done.stderr)
        return done.stdout + done.stderr

    def test_schemathesis_finds_no_answer_outside_the_specification(self):
        with data_directory() as directory, serving(PROFILE) as service:
            common = ["schemathesis", "run", SPEC, "--url", service.url, "--seed=1"]
            common += ["--checks", ",".join(CHECKS), f"--max-examples={300 if LONG else 10}"]
            phases = [] if LONG else ["--phases=fuzzing"]
            report = self.run_in(directory, *common, *phases)
            # Random ids name nothing, so the second run is given a job that has results.
            # It is made only now, because the first run deletes the jobs that it finds.
            request = {
                "matrix": [[1, 2, 0], [3, None, 1], [1, 1, 5]],
                "ranks": "1..2",
                "restarts": 2,
            }
            job = service.run(request)
            (directory / "schemathesis.toml").write_text(f'[parameters]\nid = "{job["id"]}"\n')
            second = self.run_in(directory, *common, *phases, "--include-method=GET")
            self.assertNotIn("- GET /jobs/{id}", second, "these routes answered only 404")
            print(report + second if LONG else "", end="")

    def test_a_generated_client_submits_a_job_and_fetches_w(self):
        with data_directory() as directory, serving(PROFILE) as service:
            generate = ["openapi-python-client", "generate", "--meta=none", "--output-path=client"]
            self.run_in(directory, *generate, "--path", SPEC)
            self.run_in(directory, sys.executable, "-c", USE_THE_CLIENT, service.url)
