"""Errors of a network or a server, which say nothing about the file or the user's request."""

from dblock.errors import DblockError

# By name, since these libraries are slow to import, and some are optional.
_BROKEN_CONNECTIONS = {
    "aiohttp.client_exceptions.ClientConnectionError",
    "aiohttp.client_exceptions.ClientPayloadError",
    "botocore.exceptions.ConnectionError",
    "botocore.exceptions.HTTPClientError",
    "botocore.exceptions.IncompleteReadError",
    "builtins.ConnectionError",
    "builtins.TimeoutError",
}
BUSY = (408, 429, *range(500, 600))  # the statuses of a server that may answer later
RETRIES, FIRST_PAUSE = 3, 0.75  # seconds. Each pause is twice the one before.


class Outage(DblockError):
    """A failure that outlasted its retries. It is no `OSError`, which readers take for damage."""

    @classmethod
    def of(cls, cause: str) -> "Outage":
        return cls(
            f"The server failed again and again ({cause}). Check it, its address and the network, "
            "and run the job again; with --checkpoint it resumes."
        )


def is_passing(error: BaseException | None) -> bool:
    """Whether a connection broke, or a server answered that it is busy or has failed."""
    kinds = {f"{kind.__module__}.{kind.__name__}" for kind in type(error).__mro__}
    return _status(error) in BUSY or not kinds.isdisjoint(_BROKEN_CONNECTIONS)


def _status(error: BaseException | None) -> int:
    """The HTTP status behind an error of an object store's client, or else 0."""
    if isinstance(answer := getattr(getattr(error, "__cause__", None), "response", None), dict):
        return answer.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
    return code if isinstance(code := getattr(error, "status", 0), int) else 0
