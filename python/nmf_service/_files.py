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

# A piece of a request's body: either bytes, or the path of a file that holds them.
Piece = bytes | memoryview | Path


@dataclass
class Labelled:
    """An array or a sparse matrix, with the pandas indexes of its rows and columns."""

    values: MatrixLike
    rows: Any = None
    cols: Any = None


def texts(index: pd.Index) -> list[str]:
    """The labels of an index as strings, which is how the service holds them."""
    return [str(label) for label in index.to_flat_index()]


def as_frame(data: MatrixLike) -> MatrixLike:
    """Converts a polars DataFrame, or the like, to pandas. Anything else is returned as it is."""
    if isinstance(data, pd.DataFrame) or not hasattr(data, "get_column"):
        return data
    return pd.DataFrame({name: data.get_column(name).to_numpy() for name in data.columns})


def as_file(data: MatrixLike, is_long: bool = False) -> list[Piece]:
    if isinstance(data, str | os.PathLike):
        return [Path(data)]
    if isinstance(data, bytes):
        return [data]
    data = as_frame(data)
    if isinstance(data, pd.DataFrame) and is_long:
        return [data.to_csv(index=any(data.index.names)).encode()]
    if isinstance(data, pd.DataFrame):
        data = Labelled(_values(data.infer_objects()), data.index, data.columns)
    return _arrays(data if isinstance(data, Labelled) else Labelled(data))


def _values(frame: pd.DataFrame) -> MatrixLike:
    kinds = set(frame.dtypes)
    if others := {kind for kind in kinds if not pd.api.types.is_numeric_dtype(kind)}:
        names = [name for name, kind in frame.dtypes.items() if kind in others][:10]
        raise ValueError(
            f"the columns {names} do not hold numbers; make them the index, drop them, "
            'or for a table of pairs set layout="long"'
        )
    if kinds and all(isinstance(kind, pd.SparseDtype) and kind.fill_value == 0 for kind in kinds):
        return frame.sparse.to_coo()
    if all(isinstance(kind, np.dtype) and kind.kind != "b" for kind in kinds):
        return frame.to_numpy()
    return frame.to_numpy(np.float64, na_value=np.nan)


def _arrays(data: Labelled) -> list[Piece]:
    axes = {"row_labels": data.rows, "col_labels": data.cols}
    members: dict[str, Any] = {
        name: np.array(texts(index), dtype=str) for name, index in axes.items() if index is not None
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
    """Replaces the masked cells of a masked array by NaN, which marks them as missing."""
    return np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else values


def _dense(values: MatrixLike) -> MatrixLike:
    kind, values = type(values).__name__, np.asarray(unmasked(values))
    if values.ndim == 0:
        raise TypeError(f"a {kind} is not a matrix; of a Job, give its `w` or `h`")
    return values.astype(np.float64) if values.dtype == object else values


def _npy(values: MatrixLike) -> list[Piece]:
    """The array as a .npy file. Its data are not copied if they are contiguous."""
    if not values.flags.forc:
        values = np.ascontiguousarray(values)
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, np.lib.format.header_data_from_array_1_0(values))
    return [header.getvalue(), values.ravel("K").view(np.uint8).data]


def read_array(file: bytes) -> MatrixLike:
    return np.load(io.BytesIO(file))
