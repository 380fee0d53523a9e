"""scikit-learn's arguments, as the service's parameters."""

import warnings
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from ._types import Json, MatrixLike, Parameter

_LOSSES = {"kullback-leibler": "kl", "itakura-saito": "itakura_saito"}


def request(arguments: Mapping[str, Any], shape: tuple[int, int], options: Json) -> Json:
    """Translates the estimator's arguments into a request.

    Arguments at their defaults are not sent, so that a preset can fill them in.
    """
    rank = _rank(arguments, shape[1], options)
    # If a factor is given, the fit starts from it and needs no other `init`.
    is_given = "w0" in options or "h0" in options or "fixed_h" in options
    init = arguments["init"]
    if init is None and not is_given and isinstance(rank, Integral) and int(rank) > min(shape):
        init = "random"
    translated = {
        "rank": rank,
        "preset": arguments["preset"],
        "init": None if init == "custom" else init,
        "seed": _seed(arguments["random_state"], arguments["init"]),
        **_method(arguments["solver"], arguments["beta_loss"]),
        **_stopping(arguments["tol"], arguments["max_iter"]),
        **_penalties(arguments["alpha_W"], arguments["alpha_H"], arguments["l1_ratio"]),
    }
    translated = {name: value for name, value in translated.items() if value is not None}
    if twice := sorted(translated.keys() & options.keys()):
        raise ValueError(f"`{twice[0]}` is set by one of scikit-learn's arguments too; give one")
    if "theta" in options or "samples" in options:
        raise ValueError("NMF has samples in rows and X ≈ W·H; for `theta` or `samples` use Client")
    return {**translated, **options, "samples": "rows"}


def start(init: str | None, W: MatrixLike, H: MatrixLike) -> Json:
    if init == "custom":
        if W is None or H is None:
            raise ValueError("init='custom' needs both W and H")
        return {"w0": np.asarray(W), "h0": np.asarray(H)}
    if W is not None or H is not None:
        message = "W and H are ignored; set init='custom' to start from them"
        warnings.warn(message, RuntimeWarning, stacklevel=4)
    return {}


def _rank(arguments: Mapping[str, Any], features: int, options: Json) -> Parameter:
    asked = arguments["n_components"]
    if asked == "search":
        return "auto"
    if asked == "auto":
        is_implied = arguments["preset"] or options.keys() & {"h0", "fixed_h", "ranks"}
        return None if is_implied else features
    if asked is not None and not isinstance(asked, Integral):
        raise ValueError(f"n_components is {asked!r}; give an integer, 'auto', 'search' or None")
    return features if asked is None else asked


def _seed(random_state: int | np.random.RandomState | None, init: str | None) -> Parameter:
    if isinstance(random_state, Integral):
        return random_state
    if random_state is None and init not in ("random", "nndsvdar"):
        return None
    return check_random_state(random_state).randint(2**31)


def _method(solver: str, beta_loss: Parameter) -> Json:
    if beta_loss in ("frobenius", 2):
        return {"solver": None if solver == "cd" else solver}
    if solver == "cd":
        raise ValueError(f"solver='cd' does not take beta_loss={beta_loss!r}; use solver='mu'")
    # Under a divergence the default is the multiplicative update, with its accelerations.
    method = {"solver": None if solver == "mu" else solver}
    if isinstance(beta_loss, str) and beta_loss not in _LOSSES:
        raise ValueError(f"beta_loss is {beta_loss!r}; give a number or one of {[*_LOSSES]}")
    return method | ({"loss": _LOSSES[beta_loss]} if beta_loss in _LOSSES else {"beta": beta_loss})


def _stopping(tol: float, max_iter: int | None) -> Json:
    if max_iter is None and tol == 0:
        max_iter = 200
    return {"tol": None if tol == 1e-4 else tol, "max_iterations": max_iter}


def _penalties(alpha_w: Parameter, alpha_h: Parameter, l1_ratio: Parameter) -> Json:
    alphas = {"w": alpha_w, "h": alpha_w if alpha_h == "same" else alpha_h}
    if not all(isinstance(alpha, Real) and float(alpha) >= 0 for alpha in alphas.values()):
        raise ValueError("alpha_W and alpha_H must be 0 or more; alpha_H may also be 'same'")
    if not 0 <= l1_ratio <= 1:
        raise ValueError(f"l1_ratio is {l1_ratio}; it must be from 0 to 1")
    penalties: Json = {}
    for side, alpha in alphas.items():
        if alpha:
            penalties[f"l1_{side}"] = alpha * l1_ratio
            penalties[f"l2_{side}"] = alpha * (1 - l1_ratio)
            penalties["penalty_form"] = "plain"
    return penalties
