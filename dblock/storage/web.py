"""Files and stores on a web server, which is only read, and which need not list its folders."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import IO, Any

from dblock.errors import InputError
from dblock.storage import network
from dblock.storage.urls import redact

PROTOCOLS = ("http://", "https://")
SILENT_SECONDS = 60  # after which a connection counts as broken
PIECE_BYTES = 2**22


def is_url(location: str | os.PathLike[str]) -> bool:
    return os.fspath(location).startswith(PROTOCOLS)


def may_be_file(url: str) -> bool:
    """Whether this is on the web, and not named as a store. A server does not say which it is."""
    return is_url(url) and not re.match(r"[^?]*\.zarr/?(\?|$)", url)


class Refusal(InputError):
    """A server has answered, and will not send the file."""

    code = 0


def read(url: str) -> bytes:
    """A file of a store."""
    try:
        with _answer(url) as response:
            return response.content
    except Refusal as refusal:
        if refusal.code == 404:
            raise FileNotFoundError(redact(url)) from None
        raise


def download(url: str, copy: IO[bytes]) -> None:
    """Write a whole file to a stream, in one request, since a server need not send ranges."""
    with _answer(url) as response:
        copy.writelines(response.iter_content(PIECE_BYTES))


@contextmanager
def _answer(url: str) -> Iterator[Any]:
    """The library's errors are put in other words, since they quote the whole URL."""
    from requests import exceptions

    shown = redact(url)
    try:
        with _session(os.getpid()).get(url, stream=True, timeout=SILENT_SECONDS) as response:
            if response.status_code in network.BUSY:
                raise network.Outage.of(f"HTTP {response.status_code} for {shown}")
            if not response.ok:
                refusal = Refusal(
                    f"Cannot download {shown}: the server refuses to send it (HTTP "
                    f"{response.status_code}). Check the address, and any login that it needs."
                )
                refusal.code = response.status_code
                raise refusal
            try:
                yield response
            except exceptions.RequestException:
                raise ConnectionError(f"the end of {shown} never came") from None
    except exceptions.SSLError:
        raise InputError(
            f"Cannot download {shown}: there is no secure connection to its server. Check the "
            "address, or name its certificate's authority in REQUESTS_CA_BUNDLE."
        ) from None
    except (exceptions.ConnectionError, exceptions.Timeout):
        raise network.Outage.of(f"no answer for {shown}") from None
    except exceptions.RequestException as error:
        raise InputError(
            f"Cannot download {shown} ({type(error).__name__}). Check the address, and "
            "percent-encode any /, ?, # or [ in its password."
        ) from None


@cache
def _session(process: int) -> Any:
    """One for each process, since a forked one must not share its parent's connections."""
    from requests import Session
    from requests.adapters import HTTPAdapter, Retry

    retry = Retry(
        network.RETRIES,
        backoff_factor=network.FIRST_PAUSE,
        status_forcelist=network.BUSY,
        raise_on_status=False,
    )
    session = Session()
    for protocol in PROTOCOLS:
        session.mount(protocol, HTTPAdapter(max_retries=retry))
    return session
