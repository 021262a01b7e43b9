"""Writes a fuzzer's first inputs: fuzz_seeds.py NAME DIRECTORY."""

import struct
import sys
from pathlib import Path


def text(data: bytes) -> bytes:
    return bytes([0x40 | len(data) >> 8, len(data) & 255]) + data


def listpack(*items: int | bytes) -> bytes:
    body = b"".join(bytes([item, 1]) if isinstance(item, int)
                    else bytes([0x80 | len(item)]) + item + bytes([len(item) + 1])
                    for item in items)
    return text(struct.pack("<IH", len(body) + 7, len(items)) + body + b"\xff")


def rdb() -> list[bytes]:
    ziplist = text(struct.pack("<IIH", 16, 13, 2) + b"\0\1a\3\xf2\xff")
    entry_id = struct.pack(">QQ", 1, 1)
    moment = struct.pack("<Q", 1000)
    entries = b"\1" + text(entry_id) + listpack(1, 0, 1, b"f", 0, 2, 0, 0, b"v", 4) + b"\1\1\1"
    history = b"\1\1\0\0\1"
    consumer = b"\1" + entry_id + moment + b"\1\1" + text(b"c") + moment
    group = b"\1" + text(b"g") + b"\1\1"
    pair = text(b"a") + text(b"b")
    values = [
        (0, text(b"value")), (0, b"\xc1\1\2"), (0, b"\xc3\5\x14\0a\xe0\x0a\0"),
        (1, b"\2" + pair), (2, b"\2" + pair), (3, b"\1" + text(b"a") + b"\0031.5"),
        (4, b"\1" + pair), (5, b"\1" + text(b"a") + struct.pack("<d", 1.5)),
        (9, text(b"\1\1a\1\0b\xff")), (10, ziplist), (11, text(struct.pack("<IIhh", 2, 2, 1, 2))),
        (12, ziplist), (13, ziplist), (14, b"\1" + ziplist), (16, listpack(b"a", 1)),
        (17, listpack(b"a", b"1.5")), (18, b"\2\2" + listpack(b"a", 1) + b"\1" + text(b"b")),
        (20, listpack(b"a", 1)), (15, entries + group + consumer + b"\1" + entry_id),
        (19, entries + history + group + b"\1" + consumer + b"\1" + entry_id),
        (21, entries + history + group + b"\1" + consumer + moment + b"\1" + entry_id),
    ]
    head = b"REDIS0011\xfa" + pair + b"\xf5" + text(b"code") + b"\xfe\1\xfb\1\1\xf8\1\xfc" + moment
    keys = b"".join(bytes([tag]) + text(b"k") + value for tag, value in values)
    return [head + keys + b"\xff" + bytes(8), *(bytes([tag]) + value for tag, value in values)]


def fabric() -> list[bytes]:
    def frame(op: int, length: int, offset: int, body: bytes = b"") -> bytes:
        return struct.pack("<IQ", op | length << 8, offset) + body

    words = struct.pack("<QQ", 0, 7)
    frames = [frame(1, 5, 3, b"bytes") + frame(0, 16, 0), frame(2, 0, 8, words),
              frame(3, 0, (128 << 10) - 8, words[8:]), frame(4, 0, 0, words),
              frame(0, 64 << 10, 0) * 5]
    return [*(b"\0\3" + some for some in frames),
            b"\1\0" + struct.pack("<QQHHI", 9, 1, 0, 0, 0) + frames[0],
            b"\2\0FUSE" + struct.pack("<HH", 2, 2) + bytes(64)]


def resp() -> list[bytes]:
    return [b"\3*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$5\r\nvalue\r\n*1\r\n$4\r\nPING\r\n",
            b"\0*0\r\n*-1\r\n", b"\7set \"a\\x41\\n\" 'b c'\r\n\nget a\n"]


def config() -> list[bytes]:
    sample = Path(__file__).parents[2] / "conf" / "fusee.conf"
    lines = [line for line in sample.read_bytes().splitlines() if line and line[:1] != b"#"]
    return [*lines, b"\xef\xbb\xbfMaxMemory \"1gb\"\r\nsave 60 1 300 10\rappendonly yes\n",
            b"user a on >secret ~k* %R~r* &c* +@read -get (+set ~s*)\nrequirepass 'x y'\n"]


def main() -> None:
    directory = Path(sys.argv[2])
    directory.mkdir(parents=True, exist_ok=True)
    seeds = {"rdb": rdb, "fabric": fabric, "resp": resp, "config": config}[sys.argv[1]]()
    for number, seed in enumerate(seeds):
        (directory / f"seed-{number}").write_bytes(seed)


if __name__ == "__main__":
    main()
