"""The matrices of the headline benchmark."""

import json
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse
from sklearn.datasets import load_digits

from bench import peer
from bench.report import Unavailable
from bench.service import Matrix


@dataclass
class Case:
    name: str
    v: Matrix
    rank: int
    target_error: float


def read(path: Path) -> Matrix:
    if path.suffix == ".npy":
        return np.load(path).astype(np.float64)
    reader = scipy.io.mmread if path.suffix == ".mtx" else scipy.sparse.load_npz
    return scipy.sparse.csr_array(reader(path)).astype(np.float64)


def topic_counts(documents: int, terms: int, topics: int, entries: int) -> Matrix:
    """Word counts from a topic model with Zipf-like vocabularies, with about `entries` nonzeros."""
    rng = np.random.default_rng(0)
    vocabularies = np.array([rng.permutation(terms) for _ in range(topics)], dtype=np.int32)
    own_topics = rng.integers(topics, size=(documents, 3))
    rows = rng.integers(documents, size=entries, dtype=np.int32)
    topic = own_topics[rows, rng.integers(3, size=entries)]
    cols = vocabularies[topic, (terms * rng.random(entries) ** 3).astype(np.int32)]
    return scipy.sparse.csr_array((np.ones(entries), (rows, cols)), shape=(documents, terms))


def stand_ins() -> Iterator[tuple[str, Matrix, int]]:
    rng = np.random.default_rng(0)
    yield "digits", load_digits().data, 16
    parts = rng.random((3000, 40)) ** 4 @ rng.random((40, 600)) ** 2
    yield "mixtures", parts + 0.5 * rng.random(parts.shape), 30
    spectra = rng.random((200, 6)).cumsum(axis=1) @ rng.dirichlet(np.full(6, 0.3), 8000).T
    yield "spectra", spectra + 0.3 * rng.random(spectra.shape), 5
    yield "topics", topic_counts(8000, 12000, 40, 1_000_000), 25


def real_data() -> Path:
    """The folder of the real data sets, for a part that has no stand-in for them."""
    if not (root := os.environ.get("NMF_TEST_DATA")):
        raise Unavailable("it needs the real data sets, in the folder that NMF_TEST_DATA names")
    return Path(root)


def note_on_data() -> str:
    """For the title of a table of the `cases`."""
    return "" if os.environ.get("NMF_TEST_DATA") else " (NMF_TEST_DATA is unset: stand-in data)"


def cases() -> Iterator[Case]:
    if root := os.environ.get("NMF_TEST_DATA"):
        folder = Path(root) / "bench"
        for file, case in json.loads((folder / "targets.json").read_text()).items():
            yield Case(Path(file).stem, read(folder / file), case["rank"], case["target_error"])
    else:
        for name, v, rank in stand_ins():
            yield Case(name, v, rank, 1.001 * peer.reference_error(v, rank))
