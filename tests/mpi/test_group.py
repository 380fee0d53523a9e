"""mpirun over two containers, for `nmf fit` and as a worker of a cluster."""

import json
import subprocess
import unittest

import numpy as np

from bench import large_files
from bench.containers import docker, eventually
from bench.group import cluster

RANK = 8
WITHOUT_END = {"rank": RANK, "tol": 0, "max_iterations": 10**15}


class Group(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.group = cls.enterClassContext(cluster())
        cls.api, files = cls.group.api, cls.group.files
        large_files.mixtures(files / "small.npy", 6000, 400, RANK)
        large_files.counts(files / "large.h5ad", 100_000, 20_000, 1200, RANK)
        cls.small, cls.large = (cls.group.read(name) for name in ("small.npy", "large.h5ad"))

    def fit(self, processes, *options):
        command = ["nmf", "fit", "/files/small.npy", f"--rank={RANK}", "--out=/files/out", *options]
        return subprocess.run(
            self.group.command(processes, *command), capture_output=True, text=True
        )

    def progress(self, job):
        return (self.api.get(job["links"]["self"])["progress"] or {}).get("iteration", 0)

    def test_nmf_fit_gives_the_error_of_one_process(self):
        out, v = self.group.files / "out", np.load(self.group.files / "small.npy")
        out.mkdir()
        for options in (
            ["--loss=kl", "--l1-h=0.01", "--restarts=2"],
            ["--loss=negative_binomial", "--dispersion=0.1", "--max-iterations=20"],
            ["--top-features=3000", "--scale=unit_variance"],
            [],
        ):
            results = []
            for processes in (1, 2):
                done = self.fit(processes, *options)
                self.assertEqual(done.returncode, 0, done.stderr)
                self.assertEqual(done.stdout.count("wrote"), 1)
                results.append(json.loads((out / "job.json").read_text())["result"])
            self.assertEqual([result.get("processes") for result in results], [None, 2])
            self.assertAlmostEqual(*(result["relative_error"] for result in results), delta=1e-5)
        w, h = (np.loadtxt(out / f"{name}.csv", delimiter=",") for name in "wh")
        error = np.linalg.norm(v - w @ h) / np.linalg.norm(v.astype(float))
        self.assertAlmostEqual(error, results[1]["relative_error"], delta=1e-7)

    def test_what_a_group_cannot_share_is_refused_and_all_end(self):
        done = self.fit(2, "--robust")
        self.assertNotEqual(done.returncode, 0)
        self.assertEqual(done.stderr.count("set robust=false"), 1)

    def test_each_process_reads_and_holds_half_of_the_matrix(self):
        request = {"matrix_id": self.large["id"], "rank": RANK}
        with self.group.worker(1):
            alone = self.api.run(request)["result"]
            whole = self.group.of_process(0, "status", "VmHWM")
        with self.group.worker(2):
            shared = self.api.run(request)["result"]
            peaks = [self.group.of_process(place, "status", "VmHWM") for place in (0, 1)]
            read = [self.group.of_process(place, "io", "rchar") for place in (0, 1)]
            # What it cannot share, the first does alone.
            robust = self.api.run({"matrix_id": self.small["id"], "rank": 2, "robust": True})
        self.assertEqual((shared["processes"], robust["result"].get("processes")), (2, None))
        self.assertAlmostEqual(shared["relative_error"], alone["relative_error"], delta=1e-5)
        for peak in peaks:
            self.assertLess(peak, 0.65 * whole)
        # An entry is stored in three bytes, and the sums that have come in count too.
        for count in read:
            self.assertAlmostEqual(count / (3 * self.large["nonzeros"]), 0.6, delta=0.15)

    def test_a_cancel_serves_the_factors_so_far_and_frees_the_group(self):
        with self.group.worker(2):
            job = self.api.submit(WITHOUT_END | {"matrix_id": self.small["id"]})
            eventually(lambda: self.progress(job) > 5)
            self.api.send("POST", job["links"]["self"] + "/cancel")
            job = self.api.get(job["links"]["self"], wait=True)
            self.assertEqual((job["status"], job["result"]["processes"]), ("cancelled", 2))
            self.assertEqual(self.api.factor(job, "w").shape, (6000, RANK))
            after = self.api.run({"matrix_id": self.small["id"], "rank": 3, "restarts": 3})
            self.assertEqual(after["result"]["processes"], 2)

    def test_a_job_waits_for_a_group_that_is_still_distributing_a_cancelled_one(self):
        with self.group.worker(2):
            scaled = {"matrix_id": self.large["id"], "scale": "unit_variance"}
            path = self.api.submit(WITHOUT_END | scaled)["links"]["self"]
            eventually(lambda: self.api.get(path)["status"] == "running")
            # The first process reads the matrix only once the job has the group to itself. This
            # is a thirtieth of the stored bytes, so most of the distribution is still to come.
            begun = self.large["nonzeros"] // 10
            eventually(lambda: self.group.of_process(0, "io", "rchar") > begun)
            self.api.send("POST", path + "/cancel")
            after = self.api.run({"matrix_id": self.small["id"], "rank": 3})
        self.assertEqual(after["result"]["processes"], 2)

    def test_a_job_goes_on_from_its_checkpoint_when_the_group_is_started_again(self):
        request = WITHOUT_END | {"matrix_id": self.large["id"], "max_iterations": 120}
        job = self.api.submit(request)
        with self.group.worker(2) as mpirun:
            eventually(lambda: self.progress(job) > 60)
            docker("exec", self.group.machines[1], "pkill", "-KILL", "--exact", "nmf")
            self.assertNotEqual(mpirun.wait(60), 0)
        self.assertIsNone(self.api.get(job["links"]["self"])["finished_at"])
        with self.group.worker(2):
            job = self.api.get(job["links"]["self"], wait=True)
            whole = self.api.run(request)
        self.assertEqual((job["status"], job["attempts"]), ("succeeded", 2))
        points = self.api.trace(job)
        self.assertEqual([point["iteration"] for point in points], list(range(121)))
        # Had it begun afresh, it would have repeated the other's every step.
        errors = [[point["objective"] for point in self.api.trace(each)] for each in (job, whole)]
        self.assertEqual(errors[0][:3], errors[1][:3])
        self.assertNotEqual(*errors)
        self.assertAlmostEqual(
            *(each["result"]["relative_error"] for each in (job, whole)), delta=1e-5
        )
