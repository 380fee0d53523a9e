"""Requests to a service, which are retried while it is unreachable or busy."""

import functools
import ipaddress
import json
import os
import time
import urllib.request
import uuid
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import urlencode

import urllib3
from urllib3.exceptions import HTTPError, SSLError

from ._errors import RequestError, ServiceError
from ._form import Form
from ._private import private
from ._types import Json, Parameter

_TRANSIENT_STATUSES = (429, 502, 503, 504)
_REQUEST_ERROR_STATUSES = (400, 413, 415, 422)
# An address that has never answered is retried for only this many seconds, since it is more likely
# wrong than briefly down.
_FIRST_PATIENCE = 2.0
_answered: set[str] = set()


class Connection:
    """A connection to `server`, or without one to the private service. Threads may share it."""

    def __init__(self, server: str | None, api_key: str | None, patience: float) -> None:
        if server is not None:
            server = (server if "://" in server else f"http://{server}").rstrip("/")
        self._server, self._patience = server, patience
        self._key = api_key or os.environ.get("NMF_API_KEY")

    def json(self, method: str, path: str, **request: Parameter) -> Json:
        content = self.send(method, path, **request)
        try:
            return dict(json.loads(content))
        except ValueError:
            raise ServiceError("unreachable", f"{self._server} is not an nmf service") from None

    def pages(self, path: str, query: Mapping[str, Any]) -> Iterator[Json]:
        page: Json = {"next_cursor": None}
        while True:
            page = self.json("GET", path, query={**query, "cursor": page["next_cursor"]})
            yield from page["items"]
            if not page["next_cursor"]:
                return

    def send(
        self,
        method: str,
        path: str,
        *,
        query: Mapping[str, Any] | None = None,
        form: Form | None = None,
        wait: float | None = None,
    ) -> bytes:
        own = None if self._server else private()
        url, key = (own.url, own.key) if own else (str(self._server), self._key)
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        headers |= form.headers if form else {}
        headers |= {"Prefer": f"wait={wait:.3f}"} if wait else {}
        # An idempotency key makes a retry safe, but costs the service a hash of the upload. The
        # private service needs none, since no answer is lost over loopback.
        if form and not own:
            headers["Idempotency-Key"] = str(uuid.uuid4())
        given = {name: value for name, value in (query or {}).items() if value is not None}
        target = f"{url}{path}?{urlencode(given)}" if given else url + path

        failing_since, pause = None, 0.05
        while True:
            try:
                response = _pool(url, os.getpid()).urlopen(
                    method, target, body=form, headers=headers, redirect=False
                )
            except HTTPError as cause:
                error = ServiceError("unreachable", f"cannot reach {url}: {cause}")
                if isinstance(cause, SSLError) or (own and own.has_ended()):
                    raise error from cause
            else:
                _answered.add(url)
                # A 404 on a retried DELETE is a success: an earlier attempt may have deleted it and
                # lost its answer.
                is_gone = failing_since and (method, response.status) == ("DELETE", 404)
                if response.status < 300 or is_gone:
                    return response.data
                error = _error_from(url, response)
                if response.status not in _TRANSIENT_STATUSES:
                    raise error
                asked = response.headers.get("Retry-After", "")
                pause = max(pause, float(asked) if asked.isdigit() else 0)
            failing_since = failing_since or time.monotonic()
            patience = self._patience if url in _answered else min(self._patience, _FIRST_PATIENCE)
            if time.monotonic() + pause > failing_since + patience:
                raise error
            time.sleep(pause)
            pause = min(2 * pause, 2)


def _error_from(url: str, response: urllib3.BaseHTTPResponse) -> ServiceError:
    try:
        problem = response.json()
        code, detail = problem["code"], problem["detail"]
    except (ValueError, KeyError, TypeError):
        code, detail = "unreachable", f"{url} answered {response.status} {response.reason}"
    kind = RequestError if response.status in _REQUEST_ERROR_STATUSES else ServiceError
    return kind(code, detail, response.status)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


@functools.lru_cache(maxsize=16)
def _pool(url: str, process: int) -> urllib3.PoolManager:
    """A connection pool for each process id, since a forked child must not share sockets."""
    parsed = urllib3.util.parse_url(url)
    host, proxy = parsed.host or "", urllib.request.getproxies().get(parsed.scheme or "")
    # The service gives up on a request after an hour.
    timeout = urllib3.Timeout(connect=60, read=3600)
    options: Json = {"maxsize": 16, "retries": False, "timeout": timeout}
    if proxy and not _is_loopback(host) and not urllib.request.proxy_bypass(host):
        return urllib3.ProxyManager(proxy, **options)
    return urllib3.PoolManager(**options)
