"""The service's errors and warnings, as Python's."""

import inspect
import warnings
from collections.abc import Iterable, Mapping

from sklearn.exceptions import ConvergenceWarning

_LIBRARIES = ("nmf_service.", "sklearn.", "contextlib")


class ServiceError(Exception):
    """`code` is the API's, or `unreachable`. `status` is the HTTP status, if there was one."""

    def __init__(self, code: str, detail: str, status: int | None = None) -> None:
        super().__init__(code, detail, status)
        self.code, self.detail, self.status = code, detail, status

    def __str__(self) -> str:
        return f"{self.detail} ({self.code})"


class RequestError(ServiceError, ValueError):
    """The data or the parameters were refused."""


class JobError(ServiceError):
    """The job failed."""


class NMFWarning(UserWarning):
    """The result is valid, but may not be what you meant. `code` is the API's."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code, self.message = code, message

    def __str__(self) -> str:
        return f"{self.message} ({self.code})"


class NotConvergedWarning(NMFWarning, ConvergenceWarning):  # type: ignore[misc]
    """A limit ended the fit. Filters for scikit-learn's ConvergenceWarning apply to it."""


def warn(issued: Iterable[Mapping[str, str]]) -> None:
    for each in issued:
        kind = NotConvergedWarning if each["code"] == "not_converged" else NMFWarning
        warnings.warn(kind(each["code"], each["message"]), stacklevel=_callers_level())


def _callers_level() -> int:
    """The `stacklevel` of the nearest frame that is in the user's own code."""
    level, frame = 0, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(_LIBRARIES):
        level, frame = level + 1, frame.f_back
    return level
