"""The real Dockerfile and compose files, on the images that scripts/stand-in-images.sh makes."""

import os
import re
import subprocess
import time
import unittest

import numpy as np

from bench.containers import COMPOSE, IMAGES, build_image, docker, eventually, project
from bench.service import TARGET, data_directory

LEASE = 5
VARIABLES = IMAGES | {
    "NMF_IMAGE": "nmf-service-test",
    "POSTGRES_IMAGE": "nmf-stand-in-postgres",
    "POSTGRES_PASSWORD": "a p@ssword",
    "NMF_LEASE_SECONDS": str(LEASE),
    "NMF_THREADS": "1",
}
# Large enough for its matrix and its W to be objects.
REQUEST = {"matrix": np.random.default_rng(0).random((9000, 4)).round(3).tolist(), "rank": 2}


def setUpModule():
    build_image(VARIABLES["NMF_IMAGE"])


def own_key(compose, name):
    return compose("exec", "-T", name, "cat", "/data/api-key").strip()


class Compose(unittest.TestCase):
    def test_each_file_passes_on_every_setting_and_sets_none(self):
        usage = docker("run", "--rm", VARIABLES["NMF_IMAGE"], "serve", "--help")
        fixed = {"NMF_LISTEN", "NMF_DATA_DIR", "NMF_DATABASE_URL", "NMF_STORAGE_URL"}
        for kind in ("", ".cluster", ".gpu"):
            settings = set(re.findall(r"env: (NMF_\w+)", usage)) - fixed
            settings = {name for name in settings if kind == ".gpu" or "GPU" not in name}
            self.assertGreater(len(settings), 20)
            config = subprocess.check_output(
                [*COMPOSE, f"--file=docker-compose{kind}.yml", "config"],
                cwd=TARGET.parent,
                env=os.environ | VARIABLES | dict.fromkeys(settings, "given"),
                text=True,
            )
            self.assertEqual(set(re.findall(r"(NMF_\w+): given", config)), settings)

    def test_a_file_of_keys_and_a_limit_reach_the_service(self):
        with data_directory() as folder:
            folder.chmod(0o755)
            (folder / "owners.yaml").write_text("lab: {keys: [a-key-of-the-lab]}")
            given = {"NMF_KEYS_FOLDER": str(folder), "NMF_API_KEYS_FILE": "/keys/owners.yaml"}
            given["NMF_MAX_RANK"] = "2"
            with project("docker-compose.yml", VARIABLES | given) as (_, service):
                self.assertRaisesRegex(RuntimeError, "unauthorized", service.get, "/jobs")
                service.key = "a-key-of-the-lab"
                self.assertEqual(service.run(REQUEST)["owner"], "lab")
                with self.assertRaisesRegex(RuntimeError, "rank_too_large"):
                    service.run(REQUEST | {"rank": 3})

    def test_a_result_and_a_running_job_outlive_their_container(self):
        with project("docker-compose.yml", VARIABLES) as (compose, service):
            self.assertRaisesRegex(RuntimeError, "cat /data/api-key", service.get, "/jobs")
            self.assertIn("cat /data/api-key", compose("logs"))
            service.key = own_key(compose, "nmf")
            self.assertNotIn(service.key, compose("logs"))
            job = service.run(REQUEST)
            factors = service.download(job)
            running = service.submit(REQUEST | {"tol": 0, "max_iterations": 10**15})
            eventually(lambda: service.get(running["links"]["self"])["progress"])
            old = compose("ps", "-q").strip()
            eventually(
                lambda: docker("inspect", "-f", "{{.State.Health.Status}}", old) == "healthy"
            )
            self.assertEqual(docker("exec", old, "id", "-u"), "10001")
            self.assertRegex(docker("port", old), r"^8080/tcp -> 127\.0\.0\.1:\d+$")

            compose("up", "--detach", "--force-recreate")
            self.assertNotEqual(compose("ps", "-q").strip(), old)
            self.assertEqual(eventually(lambda: service.download(job)), factors)
            eventually(lambda: service.get(running["links"]["self"])["status"] == "running")
            self.assertEqual(service.get(running["links"]["self"])["attempts"], 1)

    def test_the_gpu_file_asks_for_the_cards_and_its_image_has_the_libraries(self):
        compose = [*COMPOSE, "--file=docker-compose.gpu.yml"]
        given = {"cwd": TARGET.parent, "env": os.environ | IMAGES, "text": True}
        config = subprocess.check_output([*compose, "config"], **given)
        for line in ("driver: nvidia", "127.0.0.1", "NMF_API_KEYS", "EXTRA: gpu"):
            self.assertIn(line, config)
        build_image("nmf-service-test-gpu", EXTRA="gpu")
        # The emulator's driver is enough to load the real libraries, though not to use them.
        emulator = TARGET / "tmp/emulator"
        subprocess.run([TARGET.parent / "tests/emulator/build.sh", emulator], check=True)
        driver = [f"--volume={emulator}:{emulator}", f"--env=LD_LIBRARY_PATH={emulator}/driver"]
        said = [
            docker("run", "--rm", *driver, "--env=NMF_GPUS=7", image, "devices")
            for image in ("nmf-service-test-gpu", VARIABLES["NMF_IMAGE"])
        ]
        self.assertIn("the driver shows only 1", said[0])
        self.assertIn("libcublas.so.12 could not be loaded", said[1])

    def test_every_job_of_a_cluster_ends_once_through_a_kill_a_cut_and_a_restart(self):
        with project("docker-compose.cluster.yml", VARIABLES, "--scale=worker=2") as (
            compose,
            service,
        ):
            self.assertRaisesRegex(RuntimeError, "unauthorized", service.get, "/jobs")
            service.key = own_key(compose, "api")
            compose("up", "--detach", "--force-recreate", "--no-deps", "api")
            eventually(lambda: service.get("/jobs"))
            killed, cut_off = compose("ps", "-q", "worker").split()
            self.assertEqual(
                docker("inspect", "-f", "{{.HostConfig.Memory}}", killed), str(4 << 30)
            )
            long = REQUEST | {"tol": 0, "max_iterations": 10**15, "max_seconds": 12}
            jobs = [service.submit(long) for _ in range(4)]
            jobs += [service.submit(REQUEST | {"restarts": 3}) for _ in range(10)]
            first_seen = {}

            def look():
                for job in (service.get(job["links"]["self"]) for job in jobs):
                    if job["finished_at"] and job["id"] not in first_seen:
                        first_seen[job["id"]] = (job, service.download(job))
                return len(first_seen) == len(jobs)

            def progress(job):
                return (service.get(job["links"]["self"])["progress"] or {}).get("seconds", 0)

            eventually(lambda: min(map(progress, jobs[:2])) > 3)
            docker("kill", killed)
            docker("start", killed)
            docker("network", "disconnect", "nmf-test_default", cut_off)
            time.sleep(3 * LEASE)
            look()
            docker("network", "connect", "nmf-test_default", cut_off)
            compose("restart", "postgres")
            eventually(look)

            # The worker that was cut off has come back, has let go of its job, and works again.
            docker("stop", killed)
            eventually(lambda: service.run(REQUEST))
            for job, factors in first_seen.values():
                self.assertEqual(job["status"], "succeeded")
                self.assertEqual(service.get(job["links"]["self"]), job)
                self.assertEqual(service.download(job), factors)
            self.assertEqual([first_seen[job["id"]][0]["attempts"] for job in jobs[:2]], [2, 2])
