"""URLs as they may be shown or stored: scheme, host and path, and nothing that could be secret."""

import os
import re
from urllib.parse import urlparse

# These have no host, so an @ or a ? in them is part of a file's name.
_HOSTLESS = ("file", "local", "zip", "tar")
# In a text, a URL ends with its closing quote, or else before a space and any punctuation.
_IN_TEXT = re.compile(
    r"""(?<=')\w+://[^'\n]*(?='(?!\w|")) | \b\w+://\S*[^\s'"`)\]>,.:;]""", re.VERBOSE
)


def redact(location: str | os.PathLike[str]) -> str:
    """A path as it is, and a URL without its login, query and fragment.

    The URL may be one of fsspec's chains, or follow an option, as in ``--nodes=URL``.
    """
    return "::".join(map(_redact_link, re.split(r"::(?=\w+://)", os.fspath(location))))


def redact_text(text: str) -> str:
    """`redact` every URL in a message, a traceback or a command."""
    return _IN_TEXT.sub(lambda url: redact(url[0]), text)


def _redact_link(link: str) -> str:
    scheme, slashes, rest = link.partition("://")
    protocol = re.split(r"\W", scheme)[-1].lower()
    if not slashes or protocol in _HOSTLESS:
        return link
    try:
        # On the web, a last ;name=value is no part of the path, and may be a session's key.
        parts = urlparse(f"{'http' if protocol.endswith(('http', 'https')) else 'any'}://{rest}")
        if parts.port is not None or not parts.netloc.endswith(":"):
            return f"{scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"
    except ValueError:
        pass
    # A password with a raw /, ?, # or [ reads as a bad host or port. The host follows its @.
    return _redact_link(f"{scheme}://{rest.partition('@')[2]}") if rest else link
