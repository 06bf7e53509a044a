"""The fetch script, against a server on this computer. No test here reaches the real hosts."""

import gzip
import hashlib
import io
import json
import re
import tarfile
import threading
import zipfile
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from scripts import fetch_data

ENTRIES = json.loads(fetch_data.MANIFEST.read_text(encoding="utf-8"))
BODY = b"weights" * 100


def sha256(data):
    return hashlib.sha256(data).hexdigest()


def tar_of(members):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as tar:
        for name, data in members.items():
            header = tarfile.TarInfo(name)
            header.size = len(data)
            tar.addfile(header, io.BytesIO(data))
    return packed.getvalue()


ARCHIVE = tar_of({"top/set/2.raw": b"two", "top/README": b"", "top/set/1.raw": b"one"})
PAGES = {"/good": BODY, "/short": BODY, "/gz": gzip.compress(BODY), "/other": b"<html>"}
PAGES |= {"/tar": ARCHIVE, "/cut-tar": ARCHIVE[:-40]}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        if self.path == "/silent":
            self.server.closing.wait()
        elif self.path == "/endless":
            self.send_response(200)
            self.end_headers()
            with suppress(ConnectionError):
                while not self.server.closing.wait(0.002):
                    self.wfile.write(b".")
        elif body := PAGES.get(self.path):
            self.send_response(200)
            self.send_header("Content-Length", len(body) + 5 * (self.path == "/short"))
            self.end_headers()
            self.wfile.write(body)
        else:
            self.send_error(404)

    def log_message(self, *_):
        pass


class Site(ThreadingHTTPServer):
    def __init__(self, place):
        super().__init__(("127.0.0.1", 0), Handler)
        self.asked, self.closing = [], threading.Event()
        self.folder, self.manifest = place / "data", place / "manifest.json"

    def entry(self, file, page, **fields):
        url = f"http://127.0.0.1:{self.server_port}/{page}"
        return {"file": file, "url": url, "sha256": sha256(BODY)} | fields

    def fetch(self, *entries, timeout=30):
        self.manifest.write_text(json.dumps(entries))
        fetch_data.main([str(self.folder), f"--manifest={self.manifest}", f"--timeout={timeout}"])

    def files(self):
        return sorted(path.name for path in self.folder.rglob("*") if path.is_file())

    def absent(self):
        return (self.folder / "not-fetched.txt").read_text().split()


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with Site(tmp_path) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.closing.set()
        server.shutdown()


def test_it_fetches_and_lists_what_has_no_home(site):
    inline, homeless = {"file": "c.json", "json": [1]}, {"file": "x/d", "no_home": "made by hand"}
    site.fetch(site.entry("x/a", "good"), site.entry("b.gz", "gz"), inline, homeless)
    assert (site.folder / "x/a").read_bytes() == BODY
    assert gzip.decompress((site.folder / "b.gz").read_bytes()) == BODY
    assert json.loads((site.folder / "c.json").read_text()) == [1]
    assert site.absent() == ["x/d"]


@pytest.mark.parametrize(
    ("file", "page", "said"),
    [
        ("bad", "other", "its checksum is"),
        ("bad", "missing", "404"),
        ("bad", "short", "5 bytes short"),
        ("bad.gz", "other", "Not a gzipped file"),
        ("bad.zip", "other", "could not be opened"),
        ("bad.zip", "cut-tar", "ended before|could not be opened"),
        ("bad.zip", "tar", "its checksum is"),
    ],
)
def test_a_failure_is_named_leaves_no_file_and_stops_no_other(site, capsys, file, page, said):
    bad = site.entry(file, page, **({"members": "(none)"} if file.endswith(".zip") else {}))
    with pytest.raises(SystemExit, match="1 could not be fetched"):
        site.fetch(bad, site.entry("a", "good"))
    assert re.search(f"{file}, from http.*/{page}: .*({said})", capsys.readouterr().err)
    assert (site.files(), site.absent()) == (["a", "not-fetched.txt"], [file])


@pytest.mark.parametrize("page", ["silent", "endless"])
def test_a_download_that_never_ends_is_given_up(site, capsys, page):
    with pytest.raises(SystemExit, match="1 could not be fetched"):
        site.fetch(site.entry("a", page), timeout=0.2)
    assert re.search("timed out|took over 0.2 s", capsys.readouterr().err)
    assert site.files() == ["not-fetched.txt"]


def test_a_second_run_fetches_only_what_is_missing_or_damaged(site):
    kept, damaged = site.entry("a", "good"), site.entry("b.gz", "gz")
    with pytest.raises(SystemExit):
        site.fetch(kept, damaged, site.entry("c", "missing"))
    (site.folder / "b.gz").write_bytes(PAGES["/gz"][:-9])
    site.asked.clear()
    for _ in range(2):
        site.fetch(kept, damaged, site.entry("c", "good"))
    assert (site.asked, site.absent()) == (["/gz", "/good"], [])


def test_members_of_an_archive_are_packed_afresh(site):
    def entry(file, one, two, **fields):
        lines = sorted([(one, sha256(b"one")), (two, sha256(b"two"))])
        listing = "".join(f"{digest}  {name}\n" for name, digest in lines)
        return site.entry(file, "tar", sha256=sha256(listing.encode()), **fields)

    site.fetch(
        entry("a.tar.xz", "set/1.raw", "set/2.raw", members=r"/(set/.*)"),
        entry("b.zip", "7/1.bin", "3/2.bin", members=r"(\d)\.raw", suffix=".bin", labels="73"),
    )
    with tarfile.open(site.folder / "a.tar.xz", "r:xz") as tar:
        assert tar.getnames() == ["set/1.raw", "set/2.raw"]
    with zipfile.ZipFile(site.folder / "b.zip") as zipped:
        assert zipped.read("7/1.bin") == b"one"


def test_a_folder_that_cannot_be_made_is_an_error(site):
    site.folder.touch()
    with pytest.raises(SystemExit, match=r"error: .*data"):
        site.fetch(site.entry("a", "good"))


def test_every_address_on_github_names_a_commit():
    urls = [entry["url"] for entry in ENTRIES if "github" in entry.get("url", "")]
    assert urls
    assert [url for url in urls if not re.match(r"https://.*/[0-9a-f]{40}[/.]", url)] == []


@pytest.mark.slow
def test_the_manifest_describes_the_data_folder(data_dir):
    public = [entry for entry in ENTRIES if "url" in entry]
    for entry in public:
        # An absent file is then an error that names it.
        (data_dir / entry["file"]).stat()
    assert [entry["file"] for entry in public if not fetch_data.is_intact(entry, data_dir)] == []

    files = {path.relative_to(data_dir) for path in data_dir.rglob("*") if path.is_file()}
    data = {path.as_posix() for path in files if path.name not in ("files.json", "not-fetched.txt")}
    assert data <= {entry["file"] for entry in ENTRIES}

    (models,) = (entry for entry in ENTRIES if "json" in entry)
    theirs = json.loads((data_dir / models["file"]).read_text(encoding="utf-8"))
    assert [{key: model[key] for key in models["json"][0]} for model in theirs] == models["json"]
