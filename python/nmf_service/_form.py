"""A request as a multipart form, which is sent piece by piece and can be sent again."""

import json
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ._files import Piece, as_file
from ._types import Parameter

# The parameters that are sent as files. A test checks this list against the specification.
FILES = frozenset(
    {"matrix", "w0", "h0", "fixed_w", "fixed_h", "allowed_w", "allowed_h"}
    | {"weights", "uncertainty", "statistics", "features", "barcodes"}
)
_CHUNK = 1 << 20


class Form:
    def __init__(self, parameters: Mapping[str, Any]) -> None:
        boundary = uuid.uuid4().hex
        self._pieces: list[Piece] = []
        for name, value in parameters.items():
            if value is None:
                continue
            if not name.isidentifier():
                raise ValueError(f"{name!r} is not the name of a parameter")
            start = f'--{boundary}\r\nContent-Disposition: form-data; name="{name}"'
            if name in FILES:
                content = [_text(value)] if isinstance(value, dict) else None
                is_long = name == "matrix" and parameters.get("layout") == "long"
                self._pieces.append(f'{start}; filename="{name}"\r\n\r\n'.encode())
                self._pieces += [*(content or as_file(value, is_long)), b"\r\n"]
            else:
                self._pieces.append(f"{start}\r\n\r\n".encode() + _text(value) + b"\r\n")
        self._pieces.append(f"--{boundary}--\r\n".encode())
        sizes = (p.stat().st_size if isinstance(p, Path) else len(p) for p in self._pieces)
        self.headers = {
            "Content-Type": f"multipart/form-data; boundary={boundary}",
            "Content-Length": str(sum(sizes)),
        }

    def __iter__(self) -> Iterator[bytes | memoryview]:
        """Yields the body. Small pieces are joined, since each send wakes the service."""
        held = b""
        for chunk in self._chunks():
            if len(held) + len(chunk) < 65536:
                held += chunk
            else:
                yield from (held, chunk)
                held = b""
        yield held

    def _chunks(self) -> Iterator[bytes | memoryview]:
        for piece in self._pieces:
            if isinstance(piece, Path):
                with piece.open("rb") as file:
                    while chunk := file.read(_CHUNK):
                        yield chunk
            else:
                # The socket's timeout applies to each send, so a large array goes in chunks.
                whole = memoryview(piece)
                yield from (whole[at : at + _CHUNK] for at in range(0, len(whole), _CHUNK))


def _text(value: Parameter) -> bytes:
    return (value if isinstance(value, str) else json.dumps(value, default=_plain)).encode()


def _plain(value: Parameter) -> Parameter:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, range):
        return list(value)
    raise TypeError(f"a parameter cannot be a {type(value).__name__}")
