"""Fetch the public test data from its original homes, and check every file by its SHA-256.

    python -m scripts.fetch_data FOLDER

A second run fetches only what is missing or damaged. FOLDER/not-fetched.txt lists what is absent,
and the tests that read those files skip. This needs only Python's standard library.

An entry of the manifest, fetch_data.json, has a `file` and one of these:

    url      Where it comes from, with its `sha256` and `licence`. `redacted` is the checksum of
             a copy without its author's user and host names, which serves as well.
    json     Its content.
    no_home  Why it cannot be fetched.

With `members`, a pattern, the URL is a tar file, and the members that match are packed afresh. Each
is named by the pattern's group and `suffix`, in a folder named by its character of `labels`.
"""

import argparse
import gzip
import hashlib
import http.client
import io
import json
import lzma
import re
import sys
import tarfile
import time
import urllib.request
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

MANIFEST = Path(__file__).with_suffix(".json")
_SILENCE_SECONDS = 30
_DAMAGE = (OSError, EOFError, tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error)

Entry = dict[str, Any]


def checksum(name: str, data: bytes) -> str:
    """Of what a file holds once unpacked, since compressors differ in the bytes they write."""
    if name.endswith((".zip", ".tar.xz")):
        members = sorted(_unpack(name, data).items())
        data = "".join(f"{hashlib.sha256(b).hexdigest()}  {n}\n" for n, b in members).encode()
    elif name.endswith(".gz"):
        data = gzip.decompress(data)
    return hashlib.sha256(data).hexdigest()


def is_intact(entry: Entry, folder: Path) -> bool:
    try:
        found = checksum(entry["file"], (folder / entry["file"]).read_bytes())
    except _DAMAGE:
        return False
    return found in (entry["sha256"], entry.get("redacted"))


def _unpack(name: str, data: bytes) -> dict[str, bytes]:
    if name.endswith(".zip"):
        with zipfile.ZipFile(io.BytesIO(data)) as zipped:
            return {each: zipped.read(each) for each in zipped.namelist()}
    with tarfile.open(fileobj=io.BytesIO(data)) as tar:
        files = ((each.name, tar.extractfile(each)) for each in tar if each.isfile())
        return {each: file.read() for each, file in files if file}


def _repack(entry: Entry, download: bytes) -> bytes:
    members = {
        match[1] + entry.get("suffix", ""): data
        for name, data in sorted(_unpack("tar", download).items())
        if (match := re.search(entry["members"], name))
    }
    if "labels" in entry:
        labelled = zip(entry["labels"], members.items(), strict=False)
        members = {f"{label}/{name}": data for label, (name, data) in labelled}
    packed = io.BytesIO()
    if entry["file"].endswith(".zip"):
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as zipped:
            for name, data in sorted(members.items()):
                zipped.writestr(name, data)
    else:
        with tarfile.open(fileobj=packed, mode="w:xz", preset=1) as tar:
            for name, data in sorted(members.items()):
                header = tarfile.TarInfo(name)
                header.size = len(data)
                tar.addfile(header, io.BytesIO(data))
    return packed.getvalue()


def _download(url: str, seconds: float) -> bytes:
    deadline, parts = time.monotonic() + seconds, []
    with urllib.request.urlopen(url, timeout=min(seconds, _SILENCE_SECONDS)) as response:
        while part := response.read1(1 << 20):
            parts.append(part)
            if time.monotonic() > deadline:
                raise OSError(f"it took over {seconds:g} s; --timeout allows more")
        if response.length:
            raise OSError(f"the download stopped {response.length:,} bytes short")
    return b"".join(parts)


def _fetch(entry: Entry, seconds: float) -> bytes:
    data = _download(entry["url"], seconds)
    if "members" in entry:
        data = _repack(entry, data)
    if (found := checksum(entry["file"], data)) != entry["sha256"]:
        raise OSError(f"its checksum is {found}, and the manifest's is {entry['sha256']}")
    return data


def _save(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{path.name}.partial")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def fetch_all(entries: Sequence[Entry], folder: Path, seconds: float) -> int:
    """Returns the number of failures. One does not stop the rest."""
    failures = 0
    for entry in entries:
        name, path = entry["file"], folder / entry["file"]
        if "json" in entry and not path.exists():
            _save(path, json.dumps(entry["json"], indent=1).encode())
        if "url" not in entry or is_intact(entry, folder):
            continue
        print(f"replacing {name}, which differs" if path.exists() else f"fetching {name}")
        try:
            data = _fetch(entry, seconds)
        except (*_DAMAGE, http.client.HTTPException) as error:
            print(f"error: {name}, from {entry['url']}: {error}", file=sys.stderr)
            failures += 1
        else:
            _save(path, data)
    return failures


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m scripts.fetch_data", description=__doc__.splitlines()[0]
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--manifest", type=Path, default=MANIFEST, help="another list of files")
    parser.add_argument(
        "--timeout", type=float, default=600, metavar="SECONDS", help="for each file; default: 600"
    )
    args = parser.parse_args(arguments)
    if not args.timeout > 0:
        parser.error("--timeout must be above 0")
    listing = args.folder / "not-fetched.txt"
    try:
        entries = json.loads(args.manifest.read_text(encoding="utf-8"))
        failures = fetch_all(entries, args.folder, args.timeout)
        absent = [each["file"] for each in entries if not (args.folder / each["file"]).exists()]
        _save(listing, "".join(f"{name}\n" for name in absent).encode())
    except json.JSONDecodeError as error:
        sys.exit(f"error: {args.manifest} is not JSON: {error}")
    except OSError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit("interrupted; run this again to go on")
    print(f"{len(entries) - len(absent)} of {len(entries)} files are here; {listing} has the rest")
    if failures:
        sys.exit(f"error: {failures} could not be fetched; run this again to retry only those")
    print(f"export PYNQ_SNN_DATA={args.folder.resolve()}")


if __name__ == "__main__":
    main()
