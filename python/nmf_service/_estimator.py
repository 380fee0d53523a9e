"""scikit-learn's NMF, fitted by the service."""

import contextlib
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from . import _arguments
from ._client import Client
from ._errors import RequestError, ServiceError
from ._files import Labelled, as_frame, unmasked
from ._job import Job, kept_features
from ._types import Array, Json, MatrixLike, Parameter

# Arrays of these types are sent as they are. Any other type is converted to the first.
_TYPES = [np.float64, np.float32, np.int64, np.int32, np.int16, np.uint16, np.uint8]


class NMF(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """X ≈ W·H, in place of sklearn.decomposition.NMF. docs/guides/clients.md lists the differences.

    Parameters
    ----------
    n_components : int, "auto", "search" or None
        "search" chooses it from the data. "auto" is that of H, or else the number of features; a
        `preset` makes its own choice.
    max_iter : int or None
        None goes on until the fit has converged.
    init, solver, beta_loss, tol, random_state, alpha_W, alpha_H, l1_ratio, verbose, shuffle
        As in scikit-learn. `init` and `solver` also take the service's names.
    preset : str or None
        A field's defaults, such as "topics" or "gene_programs".
    server : str or None
        A service's URL, whose key is read from NMF_API_KEY. By default, a private one.
    **options
        Any other parameter of the service, such as restarts=10 or robust=True.

    Attributes
    ----------
    components_, n_components_, reconstruction_err_, n_iter_, n_features_in_, feature_names_in_
        As in scikit-learn.
    result_ : dict
        The service's measures, such as `relative_error` and `converged`.
    """

    def __init__(
        self,
        n_components: int | str | None = "auto",
        *,
        init: str | None = None,
        solver: str = "cd",
        beta_loss: str | float = "frobenius",
        tol: float = 1e-4,
        max_iter: int | None = None,
        random_state: int | np.random.RandomState | None = None,
        alpha_W: float = 0.0,
        alpha_H: float | str = "same",
        l1_ratio: float = 0.0,
        verbose: int = 0,
        shuffle: bool = False,
        preset: str | None = None,
        server: str | None = None,
        **options: Parameter,
    ) -> None:
        self.n_components = n_components
        self.init = init
        self.solver = solver
        self.beta_loss = beta_loss
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.alpha_W = alpha_W
        self.alpha_H = alpha_H
        self.l1_ratio = l1_ratio
        self.verbose = verbose
        self.shuffle = shuffle
        self.preset = preset
        self.server = server
        self._options = options

    def get_params(self, deep: bool = True) -> Json:
        return {**super().get_params(deep), **self._options}

    def set_params(self, **params: Parameter) -> "NMF":
        """Sets parameters. A name that the service does not know is refused by the next fit."""
        named = self._get_param_names()
        self._options = self._options | {k: v for k, v in params.items() if k not in named}
        super().set_params(**{k: v for k, v in params.items() if k in named})
        return self

    def fit(self, X: MatrixLike, y: object = None, **params: Parameter) -> "NMF":
        self.fit_transform(X, **params)
        return self

    def fit_transform(
        self,
        X: MatrixLike,
        y: object = None,
        W: MatrixLike = None,
        H: MatrixLike = None,
        **matrices: Parameter,
    ) -> MatrixLike:
        """Fits the model and returns W.

        `matrices` are further inputs of the service that belong to these samples, such as
        `uncertainty`.
        """
        given, X = X, self._validated(X, reset=True)
        options = {**self._options, **matrices, **_arguments.start(self.init, W, H)}
        options = {name: value for name, value in options.items() if value is not None}
        request = _arguments.request(vars(self), X.shape, options)
        with self._job(X, given, request) as job:
            w, h, projection = job.array("w"), job.array("h"), job.projection()["request"]
        kept = kept_features(projection)
        if h.shape[1] != (X.shape[1] if kept is None else len(kept)):
            raise ValueError("X has features that `fixed_h` lacks; leave them out, or use Client")
        self._projection, self._kept = projection, slice(None) if kept is None else np.array(kept)
        self.components_ = np.zeros((len(h), X.shape[1]), _float_type(X))
        self.components_[:, self._kept] = h
        self.n_components_, self.n_iter_, self.result_ = (
            len(h),
            job.result["iterations"],
            job.result,
        )
        self.reconstruction_err_ = math.sqrt(2 * max(0.0, job.result["objective"]))
        return w.astype(_float_type(X), copy=False)

    def transform(self, X: MatrixLike, **matrices: Parameter) -> MatrixLike:
        """The W of new samples, with `components_` held fixed."""
        check_is_fitted(self, "components_")
        given, X = X, self._validated(X, reset=False)
        request = {**self._projection, **matrices, "fixed_h": self.components_[:, self._kept]}
        return self._usages(X, given, request)[0]

    def inverse_transform(self, X: MatrixLike) -> MatrixLike:
        check_is_fitted(self, "components_")
        return X @ self.components_

    def _validated(self, X: MatrixLike, reset: bool) -> MatrixLike:
        """Checks X's shape and type. The service checks the values, and names any bad cell."""
        checks = {"accept_sparse": ("csr", "csc"), "dtype": _TYPES, "ensure_all_finite": False}
        return validate_data(self, unmasked(X), reset=reset, **checks)

    def _usages(self, X: MatrixLike, given: MatrixLike, request: Json) -> tuple[Array, int]:
        """Fits W to the request's `fixed_h`, and returns it with the number of iterations."""
        try:
            with self._job(X, given, request) as job:
                return job.array("w").astype(_float_type(X), copy=False), job.result["iterations"]
        except RequestError as error:
            # The service refuses an X or an H that is all zeros. Both can occur here, from empty
            # documents or from a strong penalty, and W is then zero.
            if error.code != "zero_matrix":
                raise
            return np.zeros((X.shape[0], len(request["fixed_h"])), _float_type(X)), 0

    @contextlib.contextmanager
    def _job(self, X: MatrixLike, given: MatrixLike, request: Json) -> Iterator[Job]:
        """Runs a job, yields it once it has succeeded, and deletes it afterwards.

        `given` is X as the caller passed it, with any labels that validation has stripped.
        """
        has_frames = any(isinstance(value, pd.DataFrame) for value in request.values())
        if has_frames and isinstance(given := as_frame(given), pd.DataFrame):
            X = Labelled(X, given.index, given.columns)
        try:
            job = Client(self.server).submit(X, **request)
        except RequestError as error:
            if error.code != "invalid_cell" or "is negative" not in error.detail:
                raise
            # scikit-learn's checks, and its users' searches, look for these words.
            detail = f"Negative values in data passed to NMF: {error.detail}"
            raise RequestError(error.code, detail, error.status) from None
        try:
            yield job.wait(progress=bool(self.verbose))
        finally:
            with contextlib.suppress(ServiceError):
                job.delete()

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = tags.input_tags.sparse = tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def non_negative_factorization(
    X: MatrixLike,
    W: MatrixLike = None,
    H: MatrixLike = None,
    n_components: int | str | None = "auto",
    *,
    update_H: bool = True,
    **arguments: Parameter,
) -> tuple[Array, Array, int]:
    """W, H and the iterations, as from scikit-learn's function. `arguments` are those of NMF."""
    model = NMF(n_components, **arguments)
    if update_H:
        return model.fit_transform(X, W=W, H=H), model.components_, model.n_iter_
    if H is None:
        raise ValueError("update_H=False needs H")
    if W is not None:
        warnings.warn("W is ignored, since update_H=False", RuntimeWarning, stacklevel=2)
    if n_components not in ("auto", len(H)):
        raise ValueError(f"H has {len(H)} rows, and n_components is {n_components}")
    X = model._validated(X, reset=True)
    fixed = vars(model) | {"init": None, "alpha_H": 0}
    request = _arguments.request(fixed, X.shape, model._options | {"fixed_h": np.asarray(H)})
    # As in `transform`, the service picks the method for this convex problem.
    w, iterations = model._usages(X, None, request | {"solver": None})
    return w, H, iterations


def _float_type(X: MatrixLike) -> type[np.floating[Any]]:
    return np.float32 if X.dtype == np.float32 else np.float64
