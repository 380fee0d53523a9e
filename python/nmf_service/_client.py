"""The whole API, in a few calls."""

from collections.abc import Iterator
from typing import Any
from urllib.parse import quote

import pandas as pd

from . import _anndata
from ._connection import Connection
from ._files import Labelled, as_frame
from ._form import FILES, Form
from ._job import Job
from ._matrix import Matrix, upload
from ._types import AnnData, Json, MatrixLike, Parameter


class Client:
    """A client of the service at `server`.

    Without `server`, it uses a private service that ends with this process. `api_key` defaults to
    NMF_API_KEY. Requests are retried for `patience` seconds while the service is unreachable or
    busy.

    Wherever a matrix goes, give an array, a SciPy sparse matrix, a DataFrame, the path or the bytes
    of a file, or an uploaded Matrix. `data` may be an AnnData too. `parameters` are the API's.
    """

    def __init__(
        self, server: str | None = None, *, api_key: str | None = None, patience: float = 120
    ) -> None:
        self._connection = Connection(server, api_key, patience)

    def upload(self, data: MatrixLike, **options: Parameter) -> Matrix:
        """Stores a matrix for many jobs. `options` say how to read a file."""
        return upload(self._connection, _with_matrix(data, options), _samples(data))

    def submit(
        self, data: MatrixLike, rank: int | str | None = None, **parameters: Parameter
    ) -> Job:
        """Submits a job, and returns as soon as it is stored, without waiting for the fit."""
        request = _with_matrix(data, {"rank": rank, "samples": _samples(data), **parameters})
        for name in FILES & request.keys():
            if isinstance(request[name], Matrix):
                request[f"{name}_id"] = request.pop(name).id
        info = self._connection.json("POST", "/jobs", form=Form(request))
        return Job(self._connection, info, _axes(request.get("matrix")))

    def fit(
        self,
        data: MatrixLike,
        rank: int | str | None = None,
        *,
        progress: bool | None = None,
        **parameters: Parameter,
    ) -> Job:
        """Submits a job and waits for it. An AnnData gets the results, as from `annotate`."""
        job = self.submit(data, rank, **parameters).wait(progress=progress)
        if _anndata.is_anndata(data):
            self.annotate(data, job)
        return job

    def project(self, data: MatrixLike, model: Job, **parameters: Parameter) -> Job:
        """Fits new samples to the parts of `model`, under its loss, penalties and preparation."""
        projection = model.projection()
        parts = {f"fixed_{projection['parts']}_id": f"{model.id}/{projection['parts']}"}
        return self.fit(data, **(projection["request"] | parts | parameters))

    def annotate(self, adata: AnnData, job: Job, key: str = "nmf") -> None:
        """Puts the usages in obsm["X_nmf"], the parts in varm["nmf"] and the rest in uns["nmf"]."""
        _anndata.annotate(adata, job, key)

    def job(self, id: str) -> Job:
        return Job(self._connection, self.get(f"/jobs/{quote(id, safe='')}"))

    def jobs(self, **filters: str) -> Iterator[Job]:
        """Lists the jobs, newest first. The `filters` are `status`, `name` and `owner`."""
        return (Job(self._connection, info) for info in self._connection.pages("/jobs", filters))

    def matrix(self, id: str) -> Matrix:
        return Matrix(self._connection, self.get(f"/matrices/{quote(id, safe='')}"))

    def matrices(self) -> Iterator[Matrix]:
        return (Matrix(self._connection, info) for info in self._connection.pages("/matrices", {}))

    def solvers(self) -> pd.DataFrame:
        """A table with a row for each solver, which says what it supports."""
        return pd.DataFrame(self.get("/solvers")["items"]).set_index("name")

    def get(self, path: str, **query: Parameter) -> Json:
        """The JSON of any route, such as /jobs/<id>/overview."""
        return self._connection.json("GET", path, query=query)


def _with_matrix(data: MatrixLike, parameters: Json) -> Json:
    if _anndata.is_anndata(data):
        data = _anndata.matrix_of(data, parameters.pop("layer", None))
    return {**parameters, "matrix": as_frame(data)}


def _samples(data: MatrixLike) -> str | None:
    if isinstance(data, Matrix):
        return data.samples
    return "rows" if _anndata.is_anndata(data) else None


def _axes(data: MatrixLike) -> tuple[Any, ...]:
    if isinstance(data, pd.DataFrame):
        return data.index, data.columns
    return (data.rows, data.cols) if isinstance(data, Labelled) else ()
