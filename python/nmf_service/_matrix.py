"""A matrix that the service keeps."""

import io
from urllib.parse import quote

import pandas as pd
import scipy.io
import scipy.sparse

from ._connection import Connection
from ._errors import warn
from ._form import Form
from ._types import Json, MatrixLike


class Matrix:
    """An uploaded matrix, which any number of jobs can take in place of the data.

    `info` is the API's description of it.
    """

    def __init__(self, connection: Connection, info: Json, samples: str | None = None) -> None:
        self._connection, self.info, self.samples = connection, info, samples
        self.id: str = info["id"]
        self.shape: tuple[int, int] = (info["rows"], info["cols"])

    def __repr__(self) -> str:
        return f"<Matrix {self.id}: {self.shape[0]}×{self.shape[1]}>"

    def corner(self) -> Json:
        """Its first cells and labels, to see how it was read."""
        return self._connection.json("GET", f"/matrices/{quote(self.id)}/corner")

    def data(self) -> MatrixLike:
        """The matrix as it was read: a DataFrame, or a CSR array if it is sparse."""
        return download(self._connection, f"/matrices/{quote(self.id)}/data", self.info["sparse"])

    def delete(self) -> None:
        """Deletes the matrix. Jobs that already use it are not affected."""
        self._connection.send("DELETE", f"/matrices/{quote(self.id)}")


def upload(connection: Connection, request: Json, samples: str | None = None) -> Matrix:
    info = connection.json("POST", "/matrices", form=Form(request))
    warn(info["warnings"])
    return Matrix(connection, info, samples)


def download(connection: Connection, path: str, is_sparse: bool) -> MatrixLike:
    if is_sparse:
        file = connection.send("GET", path, query={"format": "mtx"})
        return scipy.sparse.csr_array(scipy.io.mmread(io.BytesIO(file)))
    table = connection.json("GET", path)
    return pd.DataFrame(table["data"], table.get("row_labels"), table.get("col_labels"), float)
