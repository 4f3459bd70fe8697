"""Compression, encodings, JSON Lines and pipes."""

import bz2
import gzip
import io
import lzma
import os
import sys
import tarfile
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import pytest

from streamcover.files import FileError, FileOptions, open_records
from streamcover.files.source import chunks
from tests.files.reading import read, write

EVENT = b'{"op":"insert","u":1,"v":2}'
CITIES = "source,target\r\nZürich,São Paulo\r\n"
COMPRESSORS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lambda b: lzma.compress(b, preset=0),
}


def lines_of(folder, content, name="events", **arguments):
    with open_records(write(folder / name, content), FileOptions(), **arguments) as records:
        return [(record.line, record.value) for record in records]


@pytest.mark.parametrize("compress", COMPRESSORS.values(), ids=COMPRESSORS)
@pytest.mark.parametrize("chunk", [1, 7, 65536])
def test_compression_is_known_by_content(tmp_path, monkeypatch, compress, chunk):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", chunk)
    data = CITIES.encode("utf-16")
    streams = compress(data[:9]) + compress(data[9:]) + b"\0" * 4
    found = read(tmp_path, streams)
    assert (found.edges, found.lines) == ([("Zürich", "São Paulo")], [2])


@pytest.mark.parametrize("name", COMPRESSORS)
def test_damaged_archives(tmp_path, name):
    whole = COMPRESSORS[name]("".join(f"{i} {i * i}\n" for i in range(300)).encode())
    for size in (5, len(whole) // 2, len(whole) - 1):
        with pytest.raises(FileError, match=f"the {name} data ends early"):
            read(tmp_path, whole[:size])
    damaged = whole[:40] + bytes([whole[40] ^ 0xFF]) + whole[41:]
    for content in (damaged, whole + damaged, whole + b"and some more text"):
        with pytest.raises(FileError, match=f"the {name} data (is corrupt|ends early)"):
            read(tmp_path, content)


def test_other_containers_are_named(tmp_path):
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w:gz") as tar:
        tar.addfile(tarfile.TarInfo("graph.txt"))
    for content, kind in [
        (archive.getvalue(), "a tar archive"),
        (b"PK\x03\x04" + bytes(30), "zip archive"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
    ]:
        with pytest.raises(FileError, match=kind):
            read(tmp_path, content)


def test_a_missing_file_is_named(tmp_path):
    for path, cause in [
        (tmp_path / "a\x1b.txt", r"a\\x1b.txt: .*No such"),
        (tmp_path, "directory"),
    ]:
        with pytest.raises(FileError, match=cause), open_records(path, FileOptions()):
            pass


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(tmp_path, encoding):
    found = read(tmp_path, CITIES.encode(encoding))
    assert found.edges == [("Zürich", "São Paulo")]
    assert ("line 2: this is not UTF-8" in found.notes) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("city", "encoding"),
    [
        ("Москва", "cp1251"),
        ("Łódź", "cp1250"),
        ("東京表", "cp932"),
        ("北京", "gbk"),
        ("서울", "cp949"),
    ],
)
def test_other_code_pages_are_not_guessed(tmp_path, city, encoding):
    content = f"u,v\nRome,{city}\n".encode(encoding)
    with pytest.raises(FileError, match=r"line 2: .*--encoding"):
        read(tmp_path, content)
    assert read(tmp_path, content, encoding=encoding).edges == [("Rome", city)]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("a,Zürich\n".encode() + "b,Zürich\n".encode("cp1252"), {}, "line 2: .*partly UTF-8"),
        ("a,Zürich\n".encode("cp1252"), {"encoding": "utf-8"}, "line 1: .*not valid UTF-8"),
        (CITIES.encode("utf-16")[:-3], {}, "line 2: .*not valid utf-16"),
    ],
)
def test_bad_text(tmp_path, content, options, message):
    with pytest.raises(FileError, match=message):
        read(tmp_path, content, **options)


@pytest.mark.parametrize("chunk", [1, 5, 65536])
def test_json_lines_pass_as_they_are(tmp_path, monkeypatch, chunk):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", chunk)
    odd = '{"id":"a\u2028b\x85",\r"n":1.0}'.encode()
    content = b"\xef\xbb\xbf" + EVENT + b"\r\n\n \t\r\n" + odd + b'\n{"u":"\xff"}\n' + EVENT
    assert lines_of(tmp_path, content) == [(1, EVENT), (4, odd), (5, b'{"u":"\xff"}'), (6, EVENT)]


@pytest.mark.parametrize(
    "bad", [b"not json", b"{broken", b"a,b", b"[1, 2]", b"\xff\0\x01", b'u":1}']
)
def test_a_bad_first_line_is_handed_on(tmp_path, bad):
    assert lines_of(tmp_path, bad + b"\n" + EVENT) == [(1, bad), (2, EVENT)]


def test_json_lines_in_utf16(tmp_path):
    assert lines_of(tmp_path, (EVENT.decode() + "\r\n").encode("utf-16")) == [(1, EVENT)]


@pytest.mark.parametrize("start", [b'{"pad":"', b"x", b" "])
def test_a_long_line_is_cut_but_stays_too_long(tmp_path, start):
    content = gzip.compress(start + start[-1:] * 20_000_000 + b"\n" + EVENT, 1)
    tracemalloc.start()
    try:
        (_, cut), last = lines_of(tmp_path, content, max_record_bytes=1000)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 1000 < len(cut) < 1010
    assert last == (2, EVENT)
    assert peak < 8_000_000


def test_a_line_at_the_limit_is_whole(tmp_path):
    content = EVENT + b"\r\n" + EVENT + b"\rx\n"
    (_, fits), (_, over) = lines_of(tmp_path, content, max_record_bytes=len(EVENT))
    assert fits == EVENT
    assert len(over) > len(EVENT)


def test_a_slow_pipe_yields_each_line_as_it_comes(monkeypatch):
    output, feed = os.pipe()
    with os.fdopen(output) as stdin, ThreadPoolExecutor(1) as pool:
        monkeypatch.setattr(sys, "stdin", stdin)
        try:
            with open_records("-", FileOptions()) as records:
                for line in (b"{}", EVENT):
                    os.write(feed, line + b"\n")
                    record = pool.submit(next, records).result(timeout=60)
                    assert (record.key, record.value, record.timestamp) == (None, line, None)
        finally:
            os.close(feed)
