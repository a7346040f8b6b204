"""A client of a scheduler that is already running."""

import asyncio
import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dblock.errors import ClusterError, DblockError
from dblock.runtime.cluster.faults import is_cut_off, lost_scheduler
from dblock.runtime.cluster.preflight import wait_seconds
from dblock.storage.urls import redact, redact_text

_TLS_SETTINGS = (
    "Name them in dask's configuration: ca-file, client.cert and client.key, under "
    "distributed.comm.tls."
)


@contextmanager
def connect(scheduler: str) -> Iterator[Any]:
    """A client of the scheduler at an address, or named in a scheduler file.

    For ``tls://``, the certificates are those of dask's own configuration.
    """
    from distributed import Client
    from distributed.comm.core import FatalCommClosedError

    is_address = ":" in os.path.splitdrive(scheduler)[1] and not os.path.exists(scheduler)
    address = scheduler if is_address else _address_in(scheduler)
    security = _security(address)
    try:
        asyncio.run(_greet(address, security, wait_seconds()))
        client = Client(address, timeout=wait_seconds(), security=security)
    except FatalCommClosedError as error:
        raise ClusterError(
            f"The scheduler at {redact(address)} and this process do not trust each other's "
            f"certificates. Use those of one authority on both sides. {_TLS_SETTINGS}"
        ) from error
    except OSError as error:
        raise ClusterError(
            f"No scheduler answered at {redact(address)} within {wait_seconds():g} s. Check the "
            "address, that `dask scheduler` is running there, and whether it wants tcp:// or "
            "tls://."
        ) from error
    except (ValueError, RuntimeError) as error:
        raise ClusterError(
            f"Cannot connect to {redact(address)}: {redact_text(str(error))}. "
            "Write it like tcp://host:8786 or tls://host:8786."
        ) from error
    with client:
        try:
            yield client
        except Exception as error:
            if not isinstance(error, DblockError) and is_cut_off(client, error):
                raise lost_scheduler() from error
            raise


async def _greet(address: str, security: Any, seconds: float) -> None:
    """A client would wait for ever on a port that takes its call and says nothing."""
    from distributed import comm

    calling = comm.connect(address, seconds, **security.get_connection_args("client"))
    await (await asyncio.wait_for(calling, seconds)).close()


def _address_in(file: str) -> str:
    """A scheduler that is starting beside this command may not have written its file yet."""
    deadline = time.monotonic() + (wait_seconds() if file.endswith(".json") else 0)
    while True:
        try:
            return str(json.loads(Path(file).read_bytes())["address"])
        except (OSError, ValueError, LookupError, TypeError) as error:
            if time.monotonic() >= deadline:
                raise ClusterError(
                    f"{redact(file)} is neither a scheduler file nor an address such as "
                    "tcp://host:8786. `dask scheduler --scheduler-file` writes one; --wait gives "
                    "it longer."
                ) from error
        time.sleep(0.1)


def _security(address: str) -> Any:
    from distributed.security import Security

    security = Security()
    if not address.startswith("tls://"):
        return security
    try:
        context = security.get_connection_args("client")["ssl_context"]
    except OSError as error:
        raise ClusterError(
            f"Cannot load the certificates for {redact(address)}: {error.strerror}. {_TLS_SETTINGS}"
        ) from error
    if context is None:
        raise ClusterError(
            f"{redact(address)} needs certificates, and dask has none. {_TLS_SETTINGS}"
        )
    return security
