"""Small map files, whose every tile is one colour."""

import gzip
import itertools
import math
import sqlite3
import struct
import zlib
from pathlib import Path

MAX_ZOOM = 3


def png(red: int, green: int, blue: int) -> bytes:
    def chunk(kind: bytes, body: bytes) -> bytes:
        return (
            struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        )

    header = chunk(b"IHDR", struct.pack(">IIBBBBB", 1, 1, 8, 2, 0, 0, 0))
    pixel = chunk(b"IDAT", zlib.compress(bytes([0, red, green, blue])))
    return b"\x89PNG\r\n\x1a\n" + header + pixel + chunk(b"IEND", b"")


def varints(*numbers: int) -> bytes:
    octets = bytearray()
    for number in numbers:
        while number > 127:
            octets.append(number & 127 | 128)
            number >>= 7
        octets.append(number)
    return bytes(octets)


SQUARE = (3, (9, 0, 0, 26, 8192, 0, 0, 8192, 8191, 0, 15))
# A line from west to east, through the middle.
ACROSS = (2, (9, 0, 4096, 10, 8192, 0))


def vector_tile(*layers: tuple[str, tuple[int, tuple[int, ...]], dict[str, str]]) -> bytes:
    """A tile of MVT 2. Each layer has a name, one shape, and that shape's tags."""

    def nested(number: int, body: bytes) -> bytes:
        return varints(number << 3 | 2, len(body)) + body

    tile = b""
    for name, (kind, steps), tags in layers:
        pairs = varints(*(index for index in range(len(tags)) for _ in "kv"))
        feature = nested(2, pairs) + varints(3 << 3, kind) + nested(4, varints(*steps))
        layer = varints(15 << 3, 2, 5 << 3, 4096) + nested(1, name.encode()) + nested(2, feature)
        for key, value in tags.items():
            layer += nested(3, key.encode()) + nested(4, nested(1, value.encode()))
        tile += nested(3, layer)
    return gzip.compress(tile)


def around(path: Path, kind: str, tile: bytes, zooms: list[int]) -> None:
    """MBTiles with one tile all round 47 north and 8 east, at these zooms."""
    with sqlite3.connect(path) as database:
        database.execute("CREATE TABLE metadata AS SELECT 'format' name, ? value", [kind])
        database.execute("CREATE TABLE tiles (zoom_level, tile_column, tile_row, tile_data)")
        east, north = 188 / 360, (1 + math.asinh(math.tan(math.radians(47))) / math.pi) / 2
        for zoom, across, up in itertools.product(zooms, range(-2, 3), range(-2, 3)):
            row = (zoom, int(east * 2**zoom) + across, int(north * 2**zoom) + up, tile)
            database.execute("INSERT INTO tiles VALUES (?, ?, ?, ?)", row)


def add_far_tile(path: Path, zoom: int) -> None:
    """Gives MBTiles a closer zoom that has only one tile, on the other side of the earth."""
    with sqlite3.connect(path) as database:
        database.execute("INSERT INTO tiles SELECT ?, 0, 0, tile_data FROM tiles LIMIT 1", [zoom])


def mbtiles(path: Path, north: bytes, south: bytes, attribution: str) -> None:
    """Raster tiles at zoom 1, which differ between the hemispheres."""
    with sqlite3.connect(path) as database:
        database.execute("CREATE TABLE metadata (name, value)")
        database.execute("CREATE TABLE tiles (zoom_level, tile_column, tile_row, tile_data)")
        database.executemany(
            "INSERT INTO metadata VALUES (?, ?)", [("format", "png"), ("attribution", attribution)]
        )
        rows = [(x, y, tile) for x in (0, 1) for y, tile in enumerate((south, north))]
        database.executemany("INSERT INTO tiles VALUES (1, ?, ?, ?)", rows)


def pmtiles(path: Path, tile: bytes) -> None:
    """Vector tiles of the whole earth, as one run of the same tile."""
    count = sum(4**zoom for zoom in range(MAX_ZOOM + 1))
    directory, metadata = gzip.compress(varints(1, 0, count, len(tile), 1)), gzip.compress(b"{}")
    data_at = 127 + len(directory) + len(metadata)
    sections = (
        127,
        len(directory),
        127 + len(directory),
        len(metadata),
        data_at,
        0,
        data_at,
        len(tile),
    )
    header = struct.pack(
        "<7sB11Q6B", b"PMTiles", 3, *sections, count, 1, 1, 1, 2, 2, 1, 0, MAX_ZOOM
    )
    header += struct.pack("<4iB2i", -1800000000, -850000000, 1800000000, 850000000, 0, 0, 0)
    path.write_bytes(header + directory + metadata + tile)
