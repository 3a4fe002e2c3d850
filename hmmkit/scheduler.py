"""Work on a Dask cluster that the user runs, with results that do not depend on who computed them."""

import io
import logging
import pickle
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import is_dataclass
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any
from weakref import WeakSet

from hmmkit.errors import HmmkitError, InputError, UsageError

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 10
_QUEUED = 256  # tasks whose results may wait on the workers
_LIBRARIES = ("distributed", "tornado", "asyncio")
_TLS = "the files ca-file, client.cert and client.key under distributed.comm.tls"

_client_threads = WeakSet[threading.Thread]()


class Scheduler:
    """A connection to a Dask scheduler. Dask itself reruns the tasks of a worker that dies."""

    def __init__(self, client: Any) -> None:
        self._client = client

    @property
    def threads(self) -> int:
        """How many tasks the present workers can run at once."""
        return sum(self._client.nthreads().values())

    def place(self, value: Any) -> Any:
        """A future for a copy of `value` on the workers. Unlike scattered data, it outlives their deaths."""
        buffer = io.BytesIO()
        _Pickler(buffer, pickle.HIGHEST_PROTOCOL).dump(value)
        return self._client.submit(pickle.loads, buffer.getvalue(), pure=False)

    def ordered_map(self, work: Callable[..., Any], items: Iterable[Any], *shared: Any) -> Iterator[Any]:
        """Yield `work(item, *shared)` in the items' order, each exactly once. Arguments may be futures."""
        pending: deque[Any] = deque()
        ahead = max(_QUEUED, 4 * self.threads)
        for item in items:
            pending.append(self._client.submit(partial(_on_worker, work), item, *shared, pure=False))
            if len(pending) > ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def _on_worker(work: Callable[..., Any], *arguments: Any) -> Any:
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)  # a task has one of its worker's CPUs
    return work(*arguments)


@contextmanager
def connected(address: str) -> Iterator[Scheduler]:
    """Connect to the scheduler at `address`. The cluster's failures become messages that name it."""
    import dask
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    quiet = {"distributed.admin.large-graph-warning-threshold": "1 TB"}  # a model is meant to be sent
    client = _client(address)
    try:
        _silence(client)
        scheduler = Scheduler(client)
        if not scheduler.threads:
            log.info(f"{address}: waiting for a worker; start one with: dask worker {address}")
        with dask.config.set(quiet):
            yield scheduler
    except KilledWorker:
        raise HmmkitError(
            f"{address}: several workers died on one shard; see their logs, and give them more memory"
        ) from None
    except Exception as error:
        # What a call raises depends on how far the client has got with reconnecting or closing.
        gone = client.status != "running" and not isinstance(error, HmmkitError)
        if gone or isinstance(error, CancelledError | CommClosedError):
            raise HmmkitError(f"{address}: the scheduler went away; start it and run this again") from None
        raise
    finally:
        with suppress(OSError):
            client.close(timeout=1)


def _client(address: str) -> Any:
    from distributed import Client, Security
    from distributed.comm import CommClosedError

    encrypted = address.startswith(("tls://", "wss://"))
    try:
        settings = Security().get_connection_args("client")
    except (OSError, ValueError) as error:
        raise InputError(f"{address}: Dask's TLS settings cannot be used ({error}); check {_TLS}") from None
    if encrypted and settings["ssl_context"] is None:
        raise InputError(f"{address}: needs TLS certificates, and Dask's configuration has none; name {_TLS}")
    if settings["require_encryption"] and not encrypted:
        raise InputError(f"{address}: Dask's configuration requires encryption; give a tls:// address")
    try:
        if not address.strip():  # Dask would start a cluster of its own
            raise ValueError(address)
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError):
        raise UsageError(f"--scheduler '{address}' is not an address such as tcp://HOST:8786") from None
    except CommClosedError as error:
        cure = f"check that it uses TLS, and {_TLS}" if encrypted else "if it uses TLS, give a tls:// address"
        reason = error.__cause__ or "it closed the connection"
        raise InputError(f"{address}: the handshake with the scheduler failed ({reason}); {cure}") from None
    except OSError:
        raise InputError(
            f"{address}: no Dask scheduler answers there; start one with: dask scheduler"
        ) from None


def _silence(client: Any) -> None:
    """Drop what the client's own thread logs, now or after it is closed. Other clients keep their logs.

    When its scheduler goes, it logs tracebacks from whichever parts of Dask notice first.
    """

    async def note_thread() -> None:
        _client_threads.add(threading.current_thread())

    client.sync(note_thread)
    for name in list(logging.root.manager.loggerDict):
        if name.partition(".")[0] in _LIBRARIES:
            logging.getLogger(name).addFilter(_is_from_elsewhere)


def _is_from_elsewhere(record: logging.LogRecord) -> bool:
    return threading.current_thread() not in _client_threads


class _Pickler(pickle.Pickler):
    """Leaves out what dataclasses have cached: it may be a kernel's state, and is quickly made again."""

    def reducer_override(self, obj: Any) -> Any:
        kind = type(obj)
        if kind is MappingProxyType:
            return dict, (dict(obj),)
        if is_dataclass(kind) and hasattr(obj, "__dict__") and "__reduce__" not in vars(kind):
            state = {
                name: value
                for name, value in vars(obj).items()
                if not isinstance(getattr(kind, name, None), cached_property)
            }
            return object.__new__, (kind,), state
        return NotImplemented
