"""A job: waiting for it, and its results as tables."""

import contextlib
import json
import math
import os
import sys
import time
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, cast
from urllib.parse import quote

import pandas as pd

from ._connection import Connection
from ._errors import JobError, ServiceError, warn
from ._files import read_array, texts
from ._matrix import Matrix, download, upload
from ._progress import Bar
from ._types import Array, Json, MatrixLike, Parameter

Factor = Literal["w", "h"]


class Job:
    """A job on the service. `info` is the API's description of it, as it was last fetched."""

    def __init__(self, connection: Connection, info: Json, axes: tuple[Any, ...] = ()) -> None:
        self._connection, self.info, self._axes = connection, info, axes or (None, None)
        self.id: str = info["id"]
        self._path = f"/jobs/{quote(self.id)}"
        self._warned: list[Json] = []

    def __repr__(self) -> str:
        return f"<Job {self.id}: {self.status}>"

    @property
    def status(self) -> str:
        """queued, running, succeeded, failed or cancelled, when it was last seen."""
        return str(self.info["status"])

    @property
    def result(self) -> Json:
        """The error, the rank, the iterations and so on. Empty until it has ended."""
        return dict(self.info["result"] or {})

    def refresh(self) -> "Job":
        self.info = self._connection.json("GET", self._path)
        return self

    def wait(self, timeout: float | None = None, progress: bool | None = None) -> "Job":
        """Waits for the job to end, and issues its warnings.

        Raises JobError if the job fails or someone else cancels it. Ctrl-C cancels the job, but a
        TimeoutError leaves it running. `progress` shows a bar, by default on a terminal and in a
        notebook.
        """
        if progress is None:
            progress = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        was_cancelled = self.status == "cancelled"
        try:
            with contextlib.closing(Bar(progress)) as bar:
                while not self.info["finished_at"]:
                    wait = max(0.001, min(0.3 if progress else 20, deadline - time.monotonic()))
                    self.info = self._connection.json("GET", self._path, wait=wait)
                    if self.info["finished_at"]:
                        break
                    if time.monotonic() >= deadline:
                        raise TimeoutError(f"job {self.id} is still {self.status}")
                    bar.show(self.info)
        except KeyboardInterrupt:
            with contextlib.suppress(ServiceError):
                self.cancel()
            raise
        if self.status == "failed":
            raise JobError(self.info["error"]["code"], self.info["error"]["detail"])
        if self.status == "cancelled" and not was_cancelled:
            raise JobError("cancelled", f"job {self.id} was cancelled")
        new = [each for each in self.info["warnings"] if each not in self._warned]
        self._warned += new
        warn(new)
        return self

    def cancel(self) -> "Job":
        """Cancels the job and waits for it to stop. Its best factors so far are kept."""
        while not self.info["finished_at"]:
            self.info = self._connection.json("POST", f"{self._path}/cancel")
        return self

    def delete(self) -> None:
        self._connection.send("DELETE", self._path)

    @property
    def w(self) -> pd.DataFrame:
        """A DataFrame of rows × components."""
        return self._factors["w"]

    @property
    def h(self) -> pd.DataFrame:
        """A DataFrame of components × columns."""
        return self._factors["h"]

    def array(self, factor: Factor, quantile: float | None = None) -> Array:
        """A factor without its labels, which is quicker."""
        query = {"format": "npy", "quantile": quantile}
        file = self._connection.send("GET", f"{self._path}/{factor.lower()}", query=query)
        return cast(Array, read_array(file))

    def quantile(self, factor: Factor, share: float) -> pd.DataFrame:
        """The quantile `share` of each entry of a factor, over the job's bootstrap fits."""
        served = self._factors[factor.lower()]
        return pd.DataFrame(self.array(factor, share), served.index, served.columns)

    def trace(self) -> pd.DataFrame:
        """A row for each iteration so far."""
        points = pd.DataFrame(self._get("trace")["points"])
        return points.set_index("iteration") if len(points) else points

    def components(self, reference: MatrixLike = None) -> pd.DataFrame:
        """Each component's share and stability, and its closest match in a `reference`."""
        with contextlib.ExitStack() as afterwards:
            if reference is not None and not isinstance(reference, Matrix):
                reference = upload(self._connection, {"matrix": reference})
                afterwards.callback(reference.delete)
            items = self._get("components", top=0, reference_id=reference and reference.id)["items"]
        table = pd.json_normalize(items, sep="_").set_index("name")
        return table.drop(columns=["top_rows", "top_cols", "markers"]).dropna(axis=1, how="all")

    def markers(self, top: int = 10) -> pd.DataFrame:
        """The features that tell each component from the others, a row for each."""
        items = self._get("components", top=top)["items"]
        rows = [{"component": item["name"], **each} for item in items for each in item["markers"]]
        return pd.DataFrame(rows, columns=["component", "index", "label", "score"])

    def survey(self) -> pd.DataFrame:
        """A row for each rank that was compared."""
        table = pd.json_normalize(self._get("survey")["ranks"], sep="_").set_index("rank")
        return table.drop(columns=["clusters", "consensus"], errors="ignore")

    def diagnostics(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """How well each row, and each column, is fitted."""
        found = self._get("diagnostics")
        rows, cols = (
            pd.DataFrame(found[name], axis).drop(columns=["index", "label"])
            for name, axis in [("rows", self.w.index), ("cols", self.h.columns)]
        )
        return rows, cols

    def matrix(self) -> MatrixLike:
        """The matrix as it was fitted: a DataFrame, or a CSR array if it was sent sparse."""
        v = download(self._connection, f"{self._path}/matrix", self.info["matrix"]["sparse"])
        if isinstance(v, pd.DataFrame) and self.result:
            v.index, v.columns = self.w.index, self.h.columns
        return v

    def projection(self) -> Json:
        """Which factor holds the `parts`, and the `request` that projects new samples on them."""
        return self._get("projection")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes W, H, the trace and the parameters to one .npz or .xlsx file."""
        query = {"format": Path(path).suffix[1:].lower()}
        bundle = self._connection.send("GET", f"{self._path}/bundle", query=query)
        with open(path, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            # A file that existed already has kept its old mode. Setting the mode fails on file
            # systems that have none.
            with contextlib.suppress(OSError):
                os.fchmod(file.fileno(), 0o600)
            file.write(bundle)

    def _get(self, view: str, **query: Parameter) -> Json:
        return self._connection.json("GET", f"{self._path}/{view}", query=query)

    @cached_property
    def _factors(self) -> dict[str, pd.DataFrame]:
        if not self.info["finished_at"] and not self.refresh().info["finished_at"]:
            raise ServiceError("no_factors", f"the job is {self.status}; call its wait() first")
        with read_array(self._connection.send("GET", f"{self._path}/bundle")) as bundle:
            w, h, names = bundle["W"], bundle["H"], _labels(bundle, "component_labels")
            rows = _index(_labels(bundle, "row_labels"), self._axes[0])
            cols = _index(_labels(bundle, "col_labels"), self._axes[1])
        if names is None:
            names = [f"component_{k + 1}" for k in range(len(h))]
        if cols is None and h.shape[1] < self.info["matrix"]["cols"]:
            cols = kept_features(self.projection()["request"])
        if rows is None and len(w) < self.info["matrix"]["rows"]:
            rows = kept_features(self.projection()["request"])
        return {"w": pd.DataFrame(w, rows, names), "h": pd.DataFrame(h, names, cols)}


def kept_features(projection: Json) -> list[int] | None:
    """The indices of the features that a job's preparation kept, or None if it had none."""
    if "statistics" not in projection:
        return None
    return [at for at, (is_kept, _) in enumerate(projection["statistics"]["data"]) if is_kept]


def _labels(bundle: Mapping[str, Array], name: str) -> pd.Index | None:
    """Reads labels from a bundle. They are JSON if an array would have padded them too much."""
    if f"{name}_json" in bundle:
        return pd.Index(json.loads(str(bundle[f"{name}_json"])))
    return pd.Index(bundle[name]) if name in bundle else None


def _index(labels: pd.Index | None, sent: pd.Index | None) -> pd.Index:
    """Maps the service's string labels back to the `sent` index, with its dates or levels."""
    if labels is None or sent is None:
        return labels
    own = pd.Index(texts(sent))
    if len(own) == len(labels) and (own == labels).all():
        return sent
    places = own.get_indexer(labels) if own.is_unique else [-1]
    return sent[places] if min(places) >= 0 else labels
