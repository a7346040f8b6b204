"""S3's failures in plain words. Its credentials are botocore's business, and never pass here."""

import os
from typing import Any

from dblock.errors import InputError
from dblock.storage import network

PROTOCOLS = ("s3://", "s3a://")
CREDENTIALS = "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE"
MOST_DELETED = 1000  # keys in one request

_reached: set[tuple[Any, str]] = set()


def check_url(url: str, shown: str) -> None:
    """Refuse keys in a URL, which s3fs would take for part of the bucket's name, and echo."""
    bucket = url.partition("://")[2].partition("/")[0]
    if "@" in bucket or ":" in bucket:
        raise InputError(f"The URL of {shown} holds credentials. Give them as {CREDENTIALS}.")
    if not bucket:
        raise InputError(f"{shown} names no bucket. Write it like s3://bucket/graph.zarr.")


def check_bucket(filesystem: Any, path: str, shown: str) -> None:
    """At the first use of a bucket, tell a wrong set-up from a missing file, as s3fs does not."""
    from botocore.exceptions import BotoCoreError

    bucket, _, key = path.partition("/")
    if (filesystem, bucket) in _reached:
        return
    try:
        filesystem.info(path) if key else filesystem.call_s3("head_bucket", Bucket=bucket)
    except FileNotFoundError as error:
        if not key or _code(error) == "NoSuchBucket":
            raise InputError(
                f"Cannot reach {shown}: there is no bucket {bucket}. Check its name, or create it."
            ) from None
    except (PermissionError, BotoCoreError, ValueError) as error:
        if network.is_passing(error):
            raise
        raise InputError(f"Cannot reach {shown}: {_cause_and_cure(error)}") from None
    except OSError as error:
        if _code(error).startswith(("400", "301")):  # A refusal of HEAD comes with no reason.
            raise InputError(
                f"Cannot reach {shown}: the server turned the request down. Check that "
                "AWS_SESSION_TOKEN has not expired, and that AWS_DEFAULT_REGION is the bucket's."
            ) from None
        return  # This may pass, and if it does not, the read that follows will say so.
    _reached.add((filesystem, bucket))


def delete(filesystem: Any, paths: list[str]) -> None:
    """S3 answers 200 and lists the keys that it kept. s3fs does not read that list."""
    for first in range(0, len(paths), MOST_DELETED):
        bucket, some = paths[0].partition("/")[0], paths[first : first + MOST_DELETED]
        keys = {"Objects": [{"Key": path.partition("/")[2]} for path in some], "Quiet": True}
        answer = filesystem.call_s3("delete_objects", Bucket=bucket, Delete=keys)
        for kept in answer.get("Errors", []):
            url, code = f"s3://{bucket}/{kept['Key']}", kept.get("Code")
            if code in ("InternalError", "ServiceUnavailable", "SlowDown"):
                raise ConnectionError(f"{code} in deleting {url}")
            if code != "NoSuchKey":
                raise PermissionError(f"{code} in deleting {url}")


def _code(error: BaseException) -> str:
    response = getattr(error.__cause__, "response", None)
    return str(response.get("Error", {}).get("Code")) if isinstance(response, dict) else ""


def _cause_and_cure(error: Exception) -> str:
    from botocore import exceptions

    if isinstance(error, PermissionError):
        return f"access is denied. Check {CREDENTIALS}, and what the bucket's policy allows."
    if isinstance(error, exceptions.NoCredentialsError | exceptions.PartialCredentialsError):
        return (
            f"there are no credentials. Set {CREDENTIALS}; or FSSPEC_S3_ANON=true if it is public."
        )
    if isinstance(error, exceptions.ProfileNotFound):
        return f"there is no profile {os.environ.get('AWS_PROFILE')}. Check AWS_PROFILE."
    if isinstance(error, exceptions.ParamValidationError):
        return "that is not a bucket's name. Write it like s3://bucket/graph.zarr."
    if isinstance(error, ValueError):
        return "the server's address is not valid. Check AWS_ENDPOINT_URL."
    # Their own messages can quote a request's headers, or a credential program's output.
    return f"{type(error).__name__}. Check {CREDENTIALS}."
