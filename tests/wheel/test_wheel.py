"""The package, installed as users would, outside the checkout."""

import os
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
(*_, WHEEL) = sorted((ROOT / "target/wheels").glob("*.whl"), key=os.path.getmtime)
# The SVD of the start needs LAPACK.
CHECK = """
import numpy as np
from nmf_service import NMF, _private
v = np.random.default_rng(0).random((50, 3)) @ np.random.default_rng(1).random((3, 20))
model = NMF(3)
assert np.allclose(model.fit_transform(v) @ model.components_, v, atol=1e-3)
maps = open(f"/proc/{_private.private().process.pid}/maps")
print(*{line.split()[-1] for line in maps if "openblas" in line})
"""
OURS = ("PYTHONPATH", "NMF_BINARY")
CLEAN = {name: value for name, value in os.environ.items() if name not in OURS}


def run(*command, cwd="/", **variables):
    return subprocess.check_output(command, cwd=cwd, env=CLEAN | variables, text=True)


class Installed(unittest.TestCase):
    def setUp(self):
        self.directory = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def install(self, requirement):
        run(sys.executable, "-m", "venv", self.directory / "env")
        run(self.directory / "env/bin/pip", "install", "--quiet", requirement)
        return self.directory / "env/bin"

    def test_the_wheel_brings_its_binary_and_libraries(self):
        programs = self.install(WHEEL)
        self.assertIn("nmf_service.libs", run(programs / "python", "-c", CHECK, PATH="/none"))
        table = ROOT / "examples/pollutants.csv"
        run(programs / "nmf", "fit", table, "-r3", "--out", self.directory / "result.xlsx")
        self.assertTrue((self.directory / "result.xlsx").exists())

    def test_the_extra_gpu_brings_libraries_that_the_binary_finds(self):
        programs, emulator = self.install(f"{WHEEL}[gpu]"), self.directory / "emulator"
        run(ROOT / "tests/emulator/build.sh", emulator)
        # The emulator's driver is enough to load the real libraries, though not to use them.
        driver = {"LD_LIBRARY_PATH": str(emulator / "driver"), "NMF_GPUS": "7"}
        self.assertIn("the driver shows only 1", run(programs / "nmf", "devices", **driver))

    def test_it_runs_in_a_container_without_openblas_or_rust(self):
        run(
            sys.executable, "-m", "pip", "install", "-q", "--target", self.directory / "site", WHEEL
        )
        version = "python{}.{}".format(*sys.version_info)
        (self.directory / "Dockerfile").write_text(f"""
            FROM nmf-stand-in-debian
            RUN apt-get update && apt-get install -y --no-install-recommends {version}
            RUN ! ldconfig -p | grep -E 'blas|gfortran'
            COPY site /site
            ENV PYTHONPATH=/site
            USER nobody
        """)
        image = run("docker", "build", "--quiet", "--network=host", self.directory).strip()
        self.addCleanup(run, "docker", "rmi", image)
        printed = run("docker", "run", "--rm", "--network=none", image, version, "-c", CHECK)
        self.assertIn("/site/nmf_service.libs", printed)

    def test_pip_builds_it_from_a_git_url(self):
        programs = self.install(f"git+{ROOT.as_uri()}")
        self.assertIn("openblas", run(programs / "python", "-c", CHECK, PATH="/none"))
