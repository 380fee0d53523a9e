"""Takes a job's matrix from an AnnData, and writes the job's results back into it."""

import json
from typing import Any

import numpy as np
import pandas as pd

from ._files import Labelled
from ._job import Job, kept_features
from ._types import AnnData, MatrixLike

_MARKERS = 50


def is_anndata(data: MatrixLike) -> bool:
    return hasattr(data, "obs_names") and hasattr(data, "layers")


def matrix_of(adata: AnnData, layer: str | None) -> Labelled:
    """The matrix to fit, with its labels. `layer` is "X", "raw" or a layer's name."""
    holder = adata.raw if layer == "raw" and "raw" not in adata.layers else adata
    if holder is not adata or layer in (None, "X"):
        values = None if holder is None else holder.X
    else:
        values = adata.layers.get(layer)
    if values is None:
        raise ValueError(f"the AnnData has no {layer or 'X'!r}; its layers are {[*adata.layers]}")
    if adata.isbacked and adata.is_view:
        raise ValueError("a view of a backed AnnData cannot take results; use its to_memory()")
    if hasattr(values, "to_memory"):
        values = values.to_memory()
    return Labelled(values, adata.obs_names, holder.var_names)


def annotate(adata: AnnData, job: Job, key: str) -> None:
    usages, parts = job.w, job.h.T
    if job.info["params"]["samples"] != "rows":
        raise ValueError('the job took the variables for its samples; fit with samples="rows"')
    if not usages.index.equals(adata.obs_names):
        raise ValueError("the job's rows are not the AnnData's observations")
    # Names may repeat, so variables are matched by position if the job was fitted on exactly these,
    # and otherwise by name.
    kept = kept_features(job.projection()["request"]) or list(range(len(parts)))
    loadings = np.zeros((adata.n_vars, parts.shape[1]))
    if kept[-1] < adata.n_vars and parts.index.equals(adata.var_names[kept]):
        loadings[kept] = parts
    elif parts.index.isin(adata.var_names).any():
        loadings[:] = parts[~parts.index.duplicated()].reindex(adata.var_names, fill_value=0)
    else:
        raise ValueError("none of the job's columns is among the AnnData's variables")
    adata.obsm[f"X_{key}"], adata.varm[key] = usages.to_numpy(copy=True), loadings
    adata.uns[key] = {
        "components": job.components(),
        "job": json.dumps(job.info),
        **_as_ranked_genes(job.markers(_MARKERS), list(usages.columns.unique())),
    }


def _as_ranked_genes(markers: pd.DataFrame, components: list[str]) -> dict[str, Any]:
    """The markers in the form that scanpy.pl.rank_genes_groups draws."""
    own = [markers[markers.component == name] for name in components]
    longest = max(map(len, own))
    names = np.full(longest, "", [(name, object) for name in components])
    scores = np.zeros(longest, [(name, float) for name in components])
    for name, table in zip(components, own, strict=True):
        names[name][: len(table)], scores[name][: len(table)] = table.label, table.score
    params = {"groupby": "component", "reference": "rest", "method": "nmf"}
    return {"params": params, "names": names, "scores": scores}
