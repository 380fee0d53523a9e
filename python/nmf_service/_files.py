"""Python's matrices as the files that the service reads."""

import io
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

from ._types import MatrixLike

# Some bytes of a request, or a file that has them.
Piece = bytes | memoryview | Path


@dataclass
class Labelled:
    """An array or a sparse matrix, with the pandas indexes of its rows and columns."""

    values: MatrixLike
    rows: Any = None
    cols: Any = None


def texts(index: pd.Index) -> list[str]:
    """An index as the service holds it."""
    return [str(label) for label in index.to_flat_index()]


def is_default(index: pd.Index) -> bool:
    return isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1)


def as_file(data: MatrixLike, as_table: bool = False) -> list[Piece]:
    """A DataFrame goes `as_table`, for the service to interpret, if it holds more than numbers."""
    if isinstance(data, str | os.PathLike):
        return [Path(data)]
    if isinstance(data, bytes):
        return [data]
    if isinstance(data, pd.DataFrame):
        if as_table or not all(map(pd.api.types.is_numeric_dtype, data.dtypes)):
            return [data.to_csv(index=not is_default(data.index)).encode()]
        data = Labelled(_values(data), data.index, data.columns)
    return _arrays(data if isinstance(data, Labelled) else Labelled(data))


def _values(frame: pd.DataFrame) -> MatrixLike:
    kinds = set(frame.dtypes)
    if kinds and all(isinstance(kind, pd.SparseDtype) and kind.fill_value == 0 for kind in kinds):
        return frame.sparse.to_coo()
    if all(isinstance(kind, np.dtype) and kind.kind != "b" for kind in kinds):
        return frame.to_numpy()
    return frame.to_numpy(np.float64, na_value=np.nan)


def _arrays(data: Labelled) -> list[Piece]:
    axes = {"row_labels": data.rows, "col_labels": data.cols}
    members: dict[str, Any] = {
        name: np.array(texts(index), dtype=str)
        for name, index in axes.items()
        if index is not None and not is_default(index)
    }
    if scipy.sparse.issparse(data.values):
        v = data.values if data.values.format in ("csr", "csc") else data.values.tocsr()
        members |= {"format": v.format, "shape": v.shape, "indptr": v.indptr}
        members |= {"indices": v.indices[: v.nnz], "data": v.data[: v.nnz]}
    elif members:
        members["matrix"] = _dense(data.values)
    else:
        return _npy(_dense(data.values))
    file = io.BytesIO()
    np.savez(file, **members)
    return [file.getbuffer()]


def unmasked(values: MatrixLike) -> MatrixLike:
    """A masked cell is a missing one."""
    return np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else values


def _dense(values: MatrixLike) -> MatrixLike:
    values = np.asarray(unmasked(values))
    return values.astype(np.float64) if values.dtype == object else values


def _npy(values: MatrixLike) -> list[Piece]:
    """Without a copy, if the array lies in one piece."""
    if not values.flags.forc:
        values = np.ascontiguousarray(values)
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, np.lib.format.header_data_from_array_1_0(values))
    return [header.getvalue(), values.ravel("K").view(np.uint8).data]


def read_array(file: bytes) -> MatrixLike:
    return np.load(io.BytesIO(file))
