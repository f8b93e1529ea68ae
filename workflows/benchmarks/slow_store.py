"""A folder served as an S3 bucket on loopback, with a delay for each request. It is never changed.

It shares the cores with what is measured, so it does far less for a request than moto would.
"""

import multiprocessing
import os
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any
from unittest.mock import patch
from urllib.parse import parse_qsl, unquote, urlsplit

_PAGE = 1000
_OBJECT = (
    "<Contents><Key>{}</Key><LastModified>2020-01-01T00:00:00.000Z</LastModified>"
    '<ETag>"0"</ETag><Size>{}</Size><StorageClass>STANDARD</StorageClass></Contents>'
)


def s3_environment(endpoint: str, environment: Mapping[str, str]) -> dict[str, str]:
    """An environment in which S3 means a stand-in, with dummy keys. The tests use it too."""
    others = {name: value for name, value in environment.items() if not name.startswith(("AWS_", "FSSPEC_"))}
    return others | {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        **dict.fromkeys(["NO_PROXY", "no_proxy"], str(urlsplit(endpoint).hostname)),
    }


@contextmanager
def slow_store(folder: Path, delay: float) -> Iterator[Any]:
    """Point the environment at the bucket "bucket". Gives a queue with the time and name of each read."""
    context = multiprocessing.get_context("spawn")
    (ours, theirs), reads = context.Pipe(), context.Queue()
    server = context.Process(target=_serve, args=(folder, delay, theirs, reads), daemon=True)
    server.start()
    try:
        with patch.dict(
            os.environ, s3_environment(f"http://127.0.0.1:{ours.recv()}", os.environ), clear=True
        ):
            yield reads
    finally:
        server.kill()
        server.join()


def _serve(folder: Path, delay: float, port: Connection, reads: Any) -> None:
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    sizes = {path.relative_to(folder).as_posix(): path.stat().st_size for path in files}

    def listing(query: dict[str, str]) -> str:
        prefix, start = query.get("prefix", ""), int(query.get("continuation-token", 0))
        entries: dict[str, str] = {}
        for name in (name for name in sizes if name.startswith(prefix)):
            top, slash, _ = name[len(prefix) :].partition("/") if query.get("delimiter") else (name, "", "")
            below = f"<CommonPrefixes><Prefix>{prefix}{top}/</Prefix></CommonPrefixes>"
            entries[top] = below if slash else _OBJECT.format(name, sizes[name])
        stop = start + int(query.get("max-keys", _PAGE))
        page = list(entries.values())[start:stop]
        more = f"<IsTruncated>true</IsTruncated><NextContinuationToken>{stop}</NextContinuationToken>"
        more = more if stop < len(entries) else "<IsTruncated>false</IsTruncated>"
        return f"<ListBucketResult><KeyCount>{len(page)}</KeyCount>{more}{''.join(page)}</ListBucketResult>"

    class Handler(BaseHTTPRequestHandler):
        protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

        def do_GET(self) -> None:
            time.sleep(delay)
            url = urlsplit(self.path)
            name, status, body = unquote(url.path).removeprefix("/bucket").strip("/"), 200, b""
            if not name:
                body = listing(dict(parse_qsl(url.query))).encode()
            elif name not in sizes:
                status = 404
            else:
                body = (folder / name).read_bytes()
                if span := re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", "")):
                    status, body = 206, body[int(span[1]) : int(span[2]) + 1]
                reads.put((time.time(), name))
            self.answer(status, body)

        def do_POST(self) -> None:
            """Say that some objects were deleted, so that the cost of asking can be measured."""
            self.rfile.read(int(self.headers["Content-Length"]))
            self.answer(200, b"<DeleteResult></DeleteResult>")

        def answer(self, status: int, body: bytes) -> None:
            self.send_response(status)
            self.send_header("Content-Length", str(len(body)))
            self.send_header("ETag", '"0"')
            self.end_headers()
            self.wfile.write(b"" if self.command == "HEAD" else body)

        do_HEAD = do_GET

        def log_message(self, *_: Any) -> None:
            pass

    ThreadingHTTPServer.request_queue_size = 256
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    port.send(server.server_address[1])
    server.serve_forever()
