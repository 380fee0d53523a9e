"""The private service lives as long as its process, and no longer."""

import os
import signal
import subprocess
import sys
import time
import unittest

from bench.service import TARGET, data_directory

PRELUDE = """
import os, signal, sys, numpy as np
from nmf_service import NMF, Client, ServiceError, _private
v = np.random.default_rng(0).random((30, 20))
def fitted():
    NMF(2).fit(v)
    return _private.private().process.pid
"""


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True).stdout
    return state.strip()[:1] not in (b"", b"Z")


class Private(unittest.TestCase):
    def python(self, script, **variables):
        self.temporary = self.enterContext(data_directory())
        variables = os.environ | {"TMPDIR": str(self.temporary)} | variables
        command = [sys.executable, "-u", "-c", PRELUDE + script]
        process = subprocess.Popen(command, env=variables, stdout=subprocess.PIPE, text=True)
        self.enterContext(process)
        self.addCleanup(process.kill)
        return process

    def assert_ends(self, pid):
        deadline = time.monotonic() + 60
        while is_running(pid):
            self.assertLess(time.monotonic(), deadline)
            time.sleep(0.05)

    def test_there_is_one_and_a_kill_in_the_middle_of_a_fit_ends_it(self):
        process = self.python("""
first, job = fitted(), Client().submit(v, 2, tol=0, max_iterations=10**9)
print(first, fitted())
job.wait()
""")
        first, second = process.stdout.readline().split()
        self.assertEqual((first, is_running(first)), (second, True))
        self.assertEqual(len(list(self.temporary.iterdir())), 1)
        process.kill()
        self.assert_ends(first)
        self.assertEqual(list(self.temporary.iterdir()), [])

    def test_a_forked_child_has_its_own_and_does_not_hold_its_parents(self):
        process = self.python("""
parents = fitted()
if child := os.fork():
    os.waitpid(child, 0)
else:
    print(parents, fitted(), os.getpid())
    signal.pause()
""")
        parents, own, child = map(int, process.stdout.readline().split())
        try:
            process.kill()
            self.assert_ends(parents)
            self.assertTrue(is_running(own))
        finally:
            os.kill(child, signal.SIGKILL)
        self.assert_ends(own)

    def test_one_that_has_died_is_replaced(self):
        process = self.python("""
os.kill(first := fitted(), 9)
# This waits for its death but leaves it unreaped, for the package to notice.
os.waitid(os.P_PID, first, os.WEXITED | os.WNOWAIT)
print(first != fitted())
""")
        self.assertEqual(process.stdout.read(), "True\n")

    def test_it_needs_its_key_and_ignores_a_deployments_settings(self):
        script = """
fitted()
try:
    Client(_private.private().url).solvers()
except ServiceError as error:
    print(error.code)
"""
        process = self.python(script, NMF_DATABASE_URL="nonsense", NMF_WORKERS="0")
        self.assertEqual(process.stdout.read(), "unauthorized\n")

    def test_a_failure_to_start_says_why(self):
        script = "try:\n    fitted()\nexcept ServiceError as error:\n    print(error)"
        self.assertIn("--threads", self.python(script, NMF_THREADS="many").stdout.read())

    def test_it_finds_nvidias_packages_wherever_python_does(self):
        emulator = self.enterContext(data_directory())
        subprocess.run([TARGET.parent / "tests/emulator/build.sh", emulator], check=True)
        script = f"""
sys.path.insert(0, "{emulator}")
models = [NMF(2, device=device).fit(v) for device in ("gpu", "auto")]
print(*(model.result_["device"] for model in models))
gpu, cpu = (np.linalg.norm(v - model.transform(v) @ model.components_) for model in models)
print(abs(gpu / cpu - 1) < 1e-3)
"""
        process = self.python(script, LD_LIBRARY_PATH=str(emulator / "driver"), NMF_GPUS="all")
        self.assertEqual(process.stdout.read(), "gpu cpu\nTrue\n")
