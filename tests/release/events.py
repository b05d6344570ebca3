"""Decodes event batches by the release's own schema, with none of Panjika's code."""

import re
from collections.abc import Iterator
from typing import Any

Schema = dict[str, dict[int, tuple[str, str]]]


def parse_schema(proto: str) -> Schema:
    """Each message's fields by number, as their type and name."""
    proto = re.sub(r"//.*", "", proto)
    schema: Schema = {"map<string, int64>": {1: ("string", "key"), 2: ("int64", "value")}}
    for name, body in re.findall(r"^message (\w+) \{(.*?)^\}", proto, re.DOTALL | re.MULTILINE):
        fields = re.findall(r"^\s*(\S.*) (\w+) = (\d+);", body, re.MULTILINE)
        schema[name] = {int(number): (kind, field) for kind, field, number in fields}
    return schema


def varint(data: Iterator[int], first: int) -> int:
    return first if first < 128 else first - 128 + (varint(data, next(data)) << 7)


def decode(schema: Schema, message: str, encoded: bytes) -> dict[str, Any]:
    """The fields that are present. Protobuf leaves out those that are empty, zero or false."""
    decoded: dict[str, Any] = {}
    data = iter(encoded)
    for first in data:
        kind, name = schema[message][varint(data, first) >> 3]
        number = varint(data, next(data))
        if kind == "bool":
            decoded[name] = bool(number)
        elif kind == "sint32":
            decoded[name] = (number >> 1) ^ -(number & 1)
        elif kind in ("int32", "int64", "uint32"):
            decoded[name] = number - 2**64 * (number >= 2**63)
        else:
            content = bytes(next(data) for _ in range(number))
            if kind == "string":
                decoded[name] = content.decode()
            elif kind.startswith("map<"):
                entry = decode(schema, kind, content)
                decoded.setdefault(name, {})[entry["key"]] = entry.get("value", 0)
            elif kind.startswith("repeated "):
                item = decode(schema, kind.removeprefix("repeated "), content)
                decoded.setdefault(name, []).append(item)
            else:
                decoded[name] = decode(schema, kind, content)
    return decoded
