"""A real S3 server (moto's) on the loopback address, behind a gate that can refuse and fail."""

import io
import logging
import os
import threading
from contextlib import contextmanager

KEY, READ_ONLY_KEY, SECRET = "dummy-key-id", "dummy-reader-id", "dummy-secret-never-shown"


class Gate:
    """Checks the key's id, as moto does not. ``fault(method, path)`` may say "fail" or "cut".

    ``sent`` lists the sizes of its answers, and keys that hold ``kept`` cannot be deleted.
    """

    def __init__(self, server):
        self.server, self.fault = server, lambda method, path: None
        self.sent, self.kept = [], None

    def __call__(self, request, respond):
        method, signed = request["REQUEST_METHOD"], request.get("HTTP_AUTHORIZATION", "")
        signed += request["QUERY_STRING"]
        if KEY not in signed and not (READ_ONLY_KEY in signed and method in ("GET", "HEAD")):
            return _refusal(request, respond, "403 Forbidden", "AccessDenied")
        fault = self.fault(method, request["PATH_INFO"])
        if fault == "fail":
            return _refusal(request, respond, "500 Internal Server Error", "InternalError")
        if self.kept and method == "POST" and "delete" in request["QUERY_STRING"]:
            asked = request["wsgi.input"].read(int(request["CONTENT_LENGTH"]))
            request["wsgi.input"] = io.BytesIO(asked)
            if self.kept.encode() in asked:
                respond("200 OK", [("Content-Type", "application/xml")])
                error = f"<Error><Key>{self.kept}</Key><Code>AccessDenied</Code></Error>"
                return [f"<DeleteResult>{error}</DeleteResult>".encode()]
        body = b"".join(self.server(request, respond))
        self.sent.append(len(body))
        return [body[: len(body) // 2] if fault == "cut" else body]


@contextmanager
def s3_server():
    """Yield the gate, and the environment that leads to it and nowhere else."""
    from moto.moto_server.werkzeug_app import create_backend_app
    from werkzeug.serving import make_server

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    gate = Gate(create_backend_app("s3"))
    server = make_server("127.0.0.1", 0, gate, threaded=True)
    threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
    endpoint = f"http://127.0.0.1:{server.port}"
    environment = {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ENDPOINT_URL_S3": endpoint,
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "no_proxy": "127.0.0.1",
    }
    try:
        yield gate, environment
    finally:
        server.shutdown()
        server.server_close()


def _refusal(request, respond, status, code):
    request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
    respond(status, [("Content-Type", "application/xml")])
    if request["REQUEST_METHOD"] == "HEAD":  # A body would be read as the start of the next answer.
        return []
    return [f"<Error><Code>{code}</Code><Message>{code}</Message></Error>".encode()]
