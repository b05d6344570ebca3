#!/usr/bin/env python3
"""Makes a release's fixture and snapshots with that release's binary. See docs/upgrading.md.

Usage: tests/release/record.py BINARY SOURCE FOLDER
"""

import base64
import json
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import Any

import events
from installation import ENVIRONMENT, PASSPHRASE, Installation
from records import write_everything
from replies import Recorder, record_at_rest, record_resumed

PROTO = "stream/proto/panjika/v1/changes.proto"
HIDDEN_COMMANDS = ["generate"]


def save_json(path: Path, value: Any) -> None:
    path.write_text(json.dumps(value, indent=1, ensure_ascii=False) + "\n")


def json_lines(values: list[Any]) -> str:
    return "".join(json.dumps(value, ensure_ascii=False) + "\n" for value in values)


def help_pages(binary: Path, words: list[str]) -> str:
    """The help of a command and of all below it, each under its command line."""
    page = subprocess.check_output(
        ["panjika", *words, "-h"], executable=binary, env=ENVIRONMENT, text=True
    )
    listed = page.partition("Commands:\n")[2].partition("\n\n")[0]
    names = [name for name in re.findall(r"^  (\S+)", listed, re.MULTILINE) if name != "help"]
    below = (
        help_pages(binary, [*words, name]) for name in names + ([] if words else HIDDEN_COMMANDS)
    )
    return f"$ {' '.join(['panjika', *words])}\n{page}\n{''.join(below)}"


def event_batches(site: Installation, proto: str) -> list[Any]:
    schema = events.parse_schema(proto)
    query = "SELECT encode(changes, 'hex') FROM outbox ORDER BY id"
    stored = [
        bytes.fromhex(row) for state in ["up", "kl"] for row in site.sql(f"panjika_{state}", query)
    ]
    return [
        {
            "base64": base64.b64encode(batch).decode(),
            "decoded": events.decode(schema, "ChangeBatch", batch),
        }
        for batch in stored
    ]


def one_sample_of_each_metric(text: str) -> str:
    first_lines: dict[str, str] = {}
    for line in filter(None, text.splitlines()):
        first_lines.setdefault(line if line.startswith("#") else re.split(r"[{ ]", line)[0], line)
    return "".join(f"{line}\n" for line in sorted(first_lines.values()))


def save_backup(site: Installation, folder: Path) -> None:
    site.run("backup", "backup")
    # The 37 dumps are nearly alike, and xz looks back far enough to see it.
    with tarfile.open(folder / "backup.tar.xz", "w:xz") as archive:
        archive.add(site.folder / "backup", "backup")
    shutil.copyfile(site.folder / "keys.json", folder / "keys.json")


def check_examples(site: Installation, folder: Path) -> None:
    """Two snapshots are written by hand, and the release must accept all that is in them."""
    for line in (folder / "arguments.txt").read_text().splitlines():
        if not line.startswith("#"):
            site.run(*line.split(), "-h")
    site.run("token", "--role", "national", "--config", str(folder / "settings.toml"))


def record(site: Installation, source: Path, folder: Path) -> None:
    written = write_everything(site)
    save_backup(site, folder)
    check_examples(site, folder)
    shutil.copyfile(source / PROTO, folder / "changes.proto")
    (folder / "events.jsonl").write_text(
        json_lines(event_batches(site, (source / PROTO).read_text()))
    )
    (folder / "commands.txt").write_text(help_pages(site.binary, []).rstrip() + "\n")
    facts = {
        "passphrase": PASSPHRASE,
        "totp_url": written.totp_url,
        "unfinished_upload": written.uploads["unfinished"],
    }
    save_json(folder / "fixture.json", facts)

    recorder = Recorder(site, folder, written)
    with site.serving("api,relay"):
        site.wait_for_figures()
        record_at_rest(recorder)
        save_json(folder / "openapi.json", site.call("GET openapi.json"))
    (folder / "replies-at-rest.jsonl").write_text(json_lines(recorder.exchanges))

    recorder = Recorder(site, folder, written)
    with site.serving("api,relay,uploads"):
        site.wait_for_upload(written.uploads["unfinished"])
        site.wait_for_figures()
        record_resumed(recorder)
        metrics = site.send("GET /metrics").body.decode()
    (folder / "replies-resumed.jsonl").write_text(json_lines(recorder.exchanges))
    (folder / "metrics.txt").write_text(one_sample_of_each_metric(metrics))
    site.run("reconcile")
    site.run("audit", "verify")


def main() -> None:
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    binary, source, folder = (Path(argument).resolve() for argument in sys.argv[1:])
    with tempfile.TemporaryDirectory() as scratch:
        site = Installation(binary, Path(scratch))
        with site.services():
            record(site, source, folder)


if __name__ == "__main__":
    main()
