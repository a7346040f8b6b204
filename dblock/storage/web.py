"""Files and stores on a web server, which is only read, and which need not list its folders."""

import base64
import os
import re
import socket
import ssl
from http.client import HTTPException, IncompleteRead, InvalidURL
from typing import Any
from urllib.parse import unquote, urlsplit

from dblock.errors import InputError
from dblock.storage import network

PROTOCOLS = ("http://", "https://")
SILENT_SECONDS = 60  # after which a connection counts as broken
PIECE_BYTES = 2**22


def is_url(location: str | os.PathLike[str]) -> bool:
    return os.fspath(location).startswith(PROTOCOLS)


def may_be_file(url: str) -> bool:
    """Whether this is on the web, and not named as a store. A server does not say which it is."""
    return is_url(url) and not re.match(r"[^?]*\.zarr/?(\?|$)", url)


def options() -> dict[str, Any]:
    """For fsspec. Left alone, aiohttp ignores ``https_proxy``, and limits a request's time."""
    from aiohttp import ClientTimeout

    timeout = ClientTimeout(sock_connect=SILENT_SECONDS, sock_read=SILENT_SECONDS)
    return {"client_kwargs": {"trust_env": True, "timeout": timeout}}


def download(url: str, shown: str, copy: Any) -> None:
    """Write a whole file to a stream, in one request, since a server need not send ranges."""
    from urllib.request import Request, urlopen

    try:
        parts = urlsplit(url)
        request = Request(parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl())
        if parts.username:
            login = unquote(f"{parts.username}:{parts.password or ''}").encode()
            request.add_unredirected_header(
                "Authorization", f"Basic {base64.b64encode(login).decode()}"
            )
        response = urlopen(request, timeout=SILENT_SECONDS)
    except (InvalidURL, ValueError):  # Their messages quote the query, or a part of the password.
        raise InputError(
            f"Cannot download {shown}: it is not a valid URL. Percent-encode any space or accent "
            "in it, and any /, ?, # or [ in its password."
        ) from None
    except (OSError, HTTPException) as error:
        if _is_mistake(error):
            raise InputError(f"Cannot download {shown}: {error}. Check the address.") from error
        raise ConnectionError(f"{shown}: {error}") from error
    with response:
        try:
            while piece := response.read(PIECE_BYTES):
                copy.write(piece)
            if response.length:
                raise IncompleteRead(b"")
        except (IncompleteRead, ssl.SSLError) as error:
            raise ConnectionError(f"the end of {shown} never came") from error


def _is_mistake(error: Exception) -> bool:
    if network.status(error):
        return not network.is_passing(error)
    reason = getattr(error, "reason", error)
    if isinstance(reason, socket.gaierror):
        return reason.errno == socket.EAI_NONAME
    return isinstance(reason, ssl.SSLCertVerificationError) or not isinstance(reason, OSError)
