"""Nonnegative matrix factorization: a scikit-learn estimator, and a client of nmf-service."""

from ._client import Client
from ._errors import JobError, NMFWarning, NotConvergedWarning, RequestError, ServiceError
from ._estimator import NMF, non_negative_factorization
from ._job import Job
from ._matrix import Matrix

__all__ = [
    "NMF",
    "Client",
    "Job",
    "JobError",
    "Matrix",
    "NMFWarning",
    "NotConvergedWarning",
    "RequestError",
    "ServiceError",
    "non_negative_factorization",
]
