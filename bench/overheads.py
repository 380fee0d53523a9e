"""What the service costs apart from solving."""

import io
import time
from functools import partial

import numpy as np
import pandas
import scipy.sparse

from bench.report import row, table, timed
from bench.service import Json, data_directory, serving, serving_from


def upload() -> None:
    rng = np.random.default_rng(0)
    tables = {
        "decimals": pandas.DataFrame(rng.random((11_000, 1000)).round(6)),
        "full precision": pandas.DataFrame(rng.random((5200, 1000))),
        "counts": pandas.DataFrame(rng.poisson(0.7, (25_000, 2000))),
    }
    table(
        "Seconds for a labelled CSV", "content", "MB", "pandas.read_csv", "upload, stored durably"
    )
    with data_directory() as directory, serving_from(directory) as service:
        file = directory / "table.csv"
        for name, frame in tables.items():
            frame.add_prefix("column").add_prefix("row", axis=0).to_csv(file)
            content = file.read_bytes()
            theirs, ours = [], []
            for _ in range(3):
                theirs.append(timed(lambda: pandas.read_csv(file, index_col=0))[0])
                started = time.perf_counter()
                service.send("POST", "/matrices", content)
                ours.append(time.perf_counter() - started)
            row(
                name,
                f"{len(content) / 1e6:.0f}",
                f"{np.median(theirs):.2f}",
                f"{np.median(ours):.2f}",
            )


def long_table() -> None:
    """Ten million ratings, in no order, of which pandas makes a dense or a sparse matrix."""
    rng = np.random.default_rng(0)
    users, items = np.divmod(rng.choice(50_000 * 4000, 10_000_000, replace=False), 4000)
    ratings = rng.integers(1, 11, len(users)) / 2
    frame = pandas.DataFrame({"user": users, "item": items, "rating": ratings})

    def to_sparse(lines: pandas.DataFrame) -> object:
        places = [pandas.factorize(lines[key], sort=True)[0] for key in ("user", "item")]
        return scipy.sparse.csr_array((lines["rating"], places))

    def to_dense(lines: pandas.DataFrame) -> object:
        return lines.pivot(index="user", columns="item", values="rating")

    table("Seconds for ten million lines", "format", "pandas, pivot", "pandas, to CSR", "upload")
    with serving() as service:
        for name, content, read in [
            ("CSV", frame.to_csv(index=False).encode(), pandas.read_csv),
            ("Parquet", frame.to_parquet(), pandas.read_parquet),
        ]:
            reading, lines = timed(partial(read, io.BytesIO(content)))
            dense, sparse = (timed(partial(to, lines))[0] for to in (to_dense, to_sparse))
            ours = timed(partial(service.send, "POST", "/matrices", content))[0]
            row(name, *(f"{seconds:.2f}" for seconds in (reading + dense, reading + sparse, ours)))


def latency() -> None:
    rng = np.random.default_rng(0)
    tiny = {"matrix": rng.random((20, 10)).tolist(), "rank": 3}
    with serving() as service:
        trips = [1e3 * timed(lambda: service.download(service.run(tiny)))[0] for _ in range(200)]
        endless = {"rank": 50, "tol": 0, "max_iterations": 10**9}
        endless_request = {"matrix_id": service.upload(rng.random((3000, 2000))), **endless}
        # More than there are workers, so that every one is busy.
        jobs = [service.submit(endless_request) for _ in range(256)]
        time.sleep(1)
        polls = []
        for _ in range(2000):
            polls.append(1e3 * timed(lambda: service.send("GET", jobs[0]["links"]["self"]))[0])
            time.sleep(0.002)
    table("Milliseconds", "what", "median", "p99")
    for name, times in (("20×10 job, to W and H", trips), ("poll with all cores solving", polls)):
        row(name, *(f"{np.percentile(times, share):.1f}" for share in (50, 99)))


def halt() -> None:
    """On problems whose iterations, or whose inner loops, take seconds."""
    rng = np.random.default_rng(0)
    table("Seconds until a job has stopped", "solver", "after a cancel", "beyond max_seconds")
    with serving() as service:
        half = rng.random((2000, 2000))
        large, small = service.upload(half + half.T), service.upload(rng.random((40, 40)))
        requests: dict[str, Json] = {}
        for solver in service.get("/solvers")["items"][1:]:
            name = solver["name"]
            request: Json = {"matrix_id": large, "rank": 60}
            if "inner_tolerance" in solver["options"]:
                request["solver_options"] = {"inner_tolerance": 0, "max_inner_iterations": 10**9}
            request |= {"matrix_id": small, "rank": 12} if name == "sqp" else {}
            requests[name] = request | {"solver": name}
        extras: list[Json] = [
            {"loss": "kl"},
            {"loss": "itakura_saito"},
            {"weights_id": large},
            {"model": "symmetric"},
            {"model": "semi"},
            {"ranks": "59..60", "rank": None, "restarts": 5},
        ]
        for extra in extras:
            name = str(extra.get("loss") or extra.get("model") or next(iter(extra)))
            requests[f"auto, {name}"] = {"matrix_id": large, "rank": 60} | extra
        # A step of this loss visits all six billion cells, and the start at this rank is long too.
        wide = service.upload(scipy.sparse.random_array((200_000, 30_000), density=1e-4, rng=rng))
        counts = {"matrix_id": wide, "rank": 10, "loss": "negative_binomial"}
        requests["200000×30000, negative_binomial"] = counts
        requests["200000×30000, the start"] = {"matrix_id": wide, "rank": 200}
        for name, request in requests.items():
            request |= {"tol": 0, "max_iterations": 10**15}
            job = service.submit(request)
            time.sleep(1.2)
            cancel, _ = timed(partial(service.send, "POST", job["links"]["cancel"]))
            overrun = timed(partial(service.run, request | {"max_seconds": 1}))[0] - 1
            row(name, f"{cancel:.2f}", f"{overrun:.2f}")
