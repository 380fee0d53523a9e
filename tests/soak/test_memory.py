"""No request escapes the memory budget. NMF_SOAK picks the long form, on the release binary."""

import gzip
import io
import json
import os
import re
import socket
import time
import unittest
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress

import numpy as np
import scipy.io
import scipy.sparse

from bench.containers import eventually
from bench.service import Service, data_directory, memory_cap, serving_from

LONG = bool(os.environ.get("NMF_SOAK"))
PROFILE = "release" if LONG else "debug"
CAP, SAMPLES, FEATURES = (512 << 20, 250_000, 200) if LONG else (256 << 20, 70_000, 40)
RANK = 20
# Their copies of W alone would be more than the cap.
CLIENTS = 30
SPARSE = b"%%MatrixMarket matrix coordinate real general\n"
FORM = {"Content-Type": "multipart/form-data; boundary=between"}


def form(**files):
    part = b'--between\r\nContent-Disposition: form-data; name="%s"; filename="f"\r\n\r\n%s\r\n'
    return b"".join(part % (name.encode(), file) for name, file in files.items()) + b"--between--"


def labelled(labels, features):
    """A form with a sparse matrix that has a row for each label, and three entries in each row."""
    rng, file = np.random.default_rng(0), io.BytesIO()
    rows = np.repeat(np.arange(len(labels)), 3)
    entries = rng.integers(1, 9, len(rows)), (rows, rng.integers(0, features, len(rows)))
    scipy.io.mmwrite(file, scipy.sparse.csr_array(entries, (len(labels), features)))
    columns = (f"c{index}" for index in range(features))
    names = ["\n".join(each).encode() for each in (labels, columns)]
    return form(matrix=file.getvalue(), features=names[0], barcodes=names[1])


def upload(service, body):
    return json.loads(service.send("POST", "/matrices", body, headers=FORM))["id"]


def queries(operation, schemas):
    """None, and then each parameter that has choices or a bound at each choice or at its bound."""
    yield ""
    for parameter in operation.get("parameters", []):
        schema = parameter["schema"]
        schema = schemas[schema["$ref"].split("/")[-1]] if "$ref" in schema else schema
        values = schema.get("enum") or ([schema["maximum"]] if "maximum" in schema else [])
        yield from (f"?{parameter['name']}={value}" for value in values)


class Memory(unittest.TestCase):
    def setUp(self):
        self.directory = self.enterContext(data_directory())

    def start(self):
        group = self.enterContext(memory_cap(CAP))
        self.service = self.enterContext(
            serving_from(self.directory, PROFILE, "serve", group, memory_bytes=str(CAP))
        )
        return self.service

    def peak(self):
        """Without the binary's own pages, which the kernel drops when it needs the room."""
        return self.service.peak_bytes() - self.service.memory("RssFile")

    def is_idle(self):
        metrics = self.service.send("GET", "/metrics").decode()
        return len(set(re.findall(r"^nmf_memory_(?:budget|free)_bytes (\S+)", metrics, re.M))) == 1

    def crowd(self, method, path, body):
        """Many clients ask at once, read nothing, and leave."""
        head = f"{method} {path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n"
        head += f"Content-Type: {FORM['Content-Type']}\r\n"
        address = self.service.connection.host, self.service.connection.port
        with ExitStack() as clients:
            deadline, waiting = time.monotonic() + (10 if LONG else 1), []
            for encoding in ["identity", "gzip", "zstd"] * (CLIENTS // 3):
                client = clients.enter_context(socket.create_connection(address, timeout=0.2))
                with suppress(OSError):
                    client.sendall(f"{head}Accept-Encoding: {encoding}\r\n\r\n".encode() + body)
                waiting.append(client)
            for client in waiting:
                client.settimeout(max(deadline - time.monotonic(), 0.001))
                with suppress(OSError):
                    client.recv(1, socket.MSG_PEEK)

    def test_every_route_of_the_specification_stays_under_the_cap(self):
        file = labelled([f"sample {index}" for index in range(SAMPLES)], FEATURES)
        # It is a study, so that it has something for every route.
        study = {"rank": RANK, "max_iterations": 1, "restarts": 2, "bootstrap": 2}
        # A worker may have more memory than the API that serves its results.
        with serving_from(self.directory, PROFILE) as worker:
            matrix = upload(worker, file)
            job = worker.run(study | {"matrix_id": matrix, "combine": "best"})
        service = self.start()
        ids = {"jobs": job["id"], "matrices": matrix}
        # A route that takes a body fails this test until it has one here.
        bodies = {"upload_matrix": ("", file), "submit_job": ("?rank=2&max_iterations=0", file)}

        specification = service.get("/openapi.json")
        routes = [
            (method.upper(), path.replace("{id}", ids.get(path.split("/")[1], "")), operation)
            for path, operations in specification["paths"].items()
            for method, operation in operations.items()
        ]
        self.assertGreater(len(routes), 25)
        for method, path, operation in sorted(routes, key=lambda route: route[0] == "DELETE"):
            if "requestBody" in operation:
                requests = [bodies[operation["operationId"]]]
            else:
                schemas = specification["components"]["schemas"]
                requests = [(query, b"") for query in queries(operation, schemas)]
            for query, body in requests:
                # A lone client is served, so it is not by refusing that the service keeps small.
                service.send(method, path + query, body, headers=FORM)
                self.crowd(method, path + query, body)
                eventually(self.is_idle)
                self.assertLess(self.peak(), CAP, f"{method} {path}{query}")

    def test_matrices_in_json_requests_wait_their_turn_unread(self):
        self.start()
        # As numbers, each takes four times its text.
        body = json.dumps({"matrix": [[1] * 100] * (CAP // 6400)}, separators=(",", ":")).encode()

        def post(_):
            with closing((client := Service(self.service.url)).connection):
                try:
                    return bool(client.send("POST", "/matrices", body))
                except RuntimeError as error:
                    self.assertIn('"status":503', str(error))
                    return False

        with ThreadPoolExecutor(CLIENTS) as clients:
            self.assertGreater(sum(clients.map(post, range(CLIENTS))), CLIENTS // 2)
        self.assertLess(self.peak(), CAP)

    def test_small_files_that_stand_for_much_are_refused(self):
        self.start()
        lines = gzip.compress(b"a\n" * 1_000_000) * 20
        requests = [
            ("", form(matrix=SPARSE + b"2 2 1\n1 1 1\n", barcodes=lines)),
            ("", form(matrix=SPARSE + b"2 20000000 1\n1 1 1\n", barcodes=lines)),
            ("?transpose=true", form(matrix=SPARSE + b"5 50000000 1\n1 1 1\n")),
        ]
        for query, body in requests:
            with self.assertRaisesRegex(RuntimeError, '"status":4'):
                self.service.send("POST", "/matrices" + query, body, headers=FORM)
            self.assertLess(self.peak(), CAP)

    def test_one_long_label_does_not_widen_all_in_a_bundle(self):
        labels = ["long" * 5000, *map(str, range(SAMPLES))]
        service = self.start()
        job = service.run({"matrix_id": upload(service, labelled(labels, 5)), "rank": 1})
        file = service.send("GET", job["links"]["bundle"])
        self.assertLess(len(file), 100 * len(labels))
        self.assertEqual(json.loads(str(np.load(io.BytesIO(file))["row_labels_json"])), labels)
        self.assertLess(self.peak(), CAP)
