"""A throwaway installation of a released binary, and a client for it."""

import json
import os
import socket
import subprocess
import time
import tomllib
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

PASSPHRASE = "the fixture holds invented people only"
BOUNDARY = "panjika-fixture"
ENVIRONMENT = {
    name: value for name, value in os.environ.items() if not name.startswith("PANJIKA_")
} | {"PANJIKA_BACKUP_PASSPHRASE": PASSPHRASE}


def wait_until(condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + 300
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(condition)
        time.sleep(0.2)


@dataclass
class Reply:
    status: int
    content_type: str
    body: bytes

    def json(self) -> Any:
        return json.loads(self.body) if self.body else None


class Installation:
    def __init__(self, binary: Path, folder: Path) -> None:
        self.binary = binary
        self.folder = folder
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.address = f"127.0.0.1:{probe.getsockname()[1]}"
        self.postgres = ""
        self.tokens: dict[str, str] = {}

    def run(self, *arguments: str) -> str:
        environment = ENVIRONMENT | {"PANJIKA_CONFIG": "panjika.toml"}
        command = [str(self.binary), *arguments]
        return subprocess.check_output(command, cwd=self.folder, env=environment, text=True)

    def sql(self, database: str, statement: str) -> list[str]:
        command = ["psql", "-XAtq", "-c", statement, f"{self.postgres}/{database}"]
        return subprocess.check_output(command, text=True).splitlines()

    @contextmanager
    def process(self, *arguments: str) -> Iterator[Callable[[str], bool]]:
        """Yields a function that says whether the process has printed some text."""
        log = self.folder / f"{arguments[0]}.log"
        with log.open("w") as output:
            command = [str(self.binary), *arguments]
            child = subprocess.Popen(
                command, cwd=self.folder, env=ENVIRONMENT, stdout=output, stderr=output
            )

        def has_printed(text: str) -> bool:
            if child.poll() is not None:
                raise RuntimeError(log.read_text())
            return text in log.read_text()

        try:
            yield has_printed
        finally:
            child.terminate()
            child.wait()

    @contextmanager
    def services(self) -> Iterator[None]:
        """Borrows the servers of `panjika dev`, for databases and keys of a production kind."""
        with self.process("dev", "--empty", "--port", "0", "--data", "dev") as has_printed:
            wait_until(lambda: has_printed("Ctrl-C"))
            dev = tomllib.loads((self.folder / "dev/panjika.toml").read_text())
            self.postgres = dev["postgres"]["private"]["url"].removesuffix("/postgres")
            (self.folder / "panjika.toml").write_text(
                f"listen = '{self.address}'\nkey_file = 'keys.json'\nrate_limit_per_minute = 0\n"
                f"postgres.main.url = '{self.postgres}'\nredis.url = '{dev['redis']['url']}/1'\n"
                "reconcile.at = 'off'\n"
            )
            self.run("keys", "new", "keys.json")
            self.run("migrate", "--create")
            yield

    @contextmanager
    def serving(self, roles: str) -> Iterator[None]:
        with self.process("serve", "--config", "panjika.toml", "--roles", roles) as has_printed:
            wait_until(lambda: has_printed('"serving"'))
            yield

    def token(self, scope: str) -> str:
        if scope not in self.tokens:
            role, _, code = scope.partition(":")
            within = ["--scope", code] if code else []
            self.tokens[scope] = self.run("token", "--role", role, *within).strip()
        return self.tokens[scope]

    def send(
        self,
        request: str,
        token: str = "",
        body: Any = None,
        form: dict[str, str] | None = None,
        file: bytes | None = None,
    ) -> Reply:
        """`request` is a method and a path, which is below /api/v2 unless it starts with a slash."""
        method, path = request.split(" ")
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        data = None
        if body is not None:
            headers["Content-Type"] = "application/json"
            data = json.dumps(body).encode()
        elif form is not None:
            data = urllib.parse.urlencode(form).encode()
        elif file is not None:
            headers["Content-Type"] = f"multipart/form-data; boundary={BOUNDARY}"
            part = 'Content-Disposition: form-data; name="file"; filename="roster"'
            data = f"--{BOUNDARY}\r\n{part}\r\n\r\n".encode() + file
            data += f"\r\n--{BOUNDARY}--\r\n".encode()
        url = urllib.parse.urljoin(f"http://{self.address}/api/v2/", path)
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            reply = opener.open(urllib.request.Request(url, data, headers, method=method))
        except urllib.error.HTTPError as refusal:
            reply = refusal
        with reply:
            return Reply(reply.status, reply.headers.get("Content-Type", ""), reply.read())

    def call(
        self, request: str, body: Any = None, scope: str = "national", file: bytes | None = None
    ) -> Any:
        """The JSON of a request that must succeed."""
        reply = self.send(request, self.token(scope), body, file=file)
        if reply.status >= 300:
            raise RuntimeError(f"{request}: {reply.status} {reply.body.decode()}")
        return reply.json()

    def wait_for_upload(self, upload: str) -> Any:
        request = f"GET uploads/{upload}"
        wait_until(lambda: self.call(request)["status"] not in ("queued", "running"))
        return self.call(request)

    def upload(self, path: str, text: str, scope: str = "national", rejected: int = 0) -> Any:
        accepted = self.call(f"POST {path}", scope=scope, file=text.encode())
        upload = self.wait_for_upload(accepted["id"])
        if upload["status"] == "failed" or upload["rejected"] != rejected:
            raise RuntimeError(upload, self.call(f"GET uploads/{upload['id']}/rows"))
        return upload

    def wait_for_figures(self) -> None:
        def caught_up() -> bool:
            lines = self.send("GET /metrics").body.decode().splitlines()
            lags = [line for line in lines if line.startswith("panjika_lag_batches")]
            return bool(lags) and all(line.endswith(" 0") for line in lags)

        wait_until(caught_up)
