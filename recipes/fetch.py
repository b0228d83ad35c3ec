"""Download and crop the real images that the recipes train and validate on.

Run ``python -m recipes.fetch FOLDER``, then set ``NLDEN_DATA`` to that folder. ``--all`` adds the
other files of ``data.csv``. A file is written only if it has the shape and the digest of its row,
and a second run fetches only what is still missing. Rows that record too little are named and left
out. The exit status is 1 if any other file fails. Each image keeps the licence of its source.

This was tested against a local server. The real addresses were not tried.
"""

import argparse
import json
import sys
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from http.client import HTTPException
from pathlib import Path, PurePosixPath
from urllib.error import HTTPError, URLError
from urllib.parse import quote, urljoin
from urllib.request import urlopen

import imageio.v3 as iio
import numpy as np
import tifffile

from napari_nlden import atomic
from recipes import data, sources
from recipes.sources import Request, Row, SourceError

TRAINING_FOLDERS = (*data.PLANE_FOLDERS, *data.STACK_FOLDERS)
_TIMEOUT = 60  # seconds without an answer
_PAUSES = (2, 10)  # seconds before the second and the third attempt
_BUSY = (429, 500, 502, 503, 504)
_LFS_POINTER = b"version https://git-lfs.github.com/spec/"


@dataclass(frozen=True)
class Addresses:
    """The base addresses of the services that hold the sources."""

    github_files: str = "https://raw.githubusercontent.com"
    github_large_files: str = "https://media.githubusercontent.com/media"
    github_api: str = "https://api.github.com"
    pypi: str = "https://pypi.org"


@dataclass
class Report:
    """What became of each file. Those left out or failed come with the reason."""

    fetched: list[str] = field(default_factory=list)
    present: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)

    def summary(self) -> str:
        """Return a line for each file that is lacking, and the counts."""
        lines = [f"Cannot fetch {name}: {reason}" for name, reason in self.left_out.items()]
        lines += [f"Failed to fetch {name}: {reason}" for name, reason in self.failed.items()]
        counts = (
            f"{len(self.fetched)} fetched, {len(self.present)} already there, "
            f"{len(self.left_out)} cannot be fetched, {len(self.failed)} failed"
        )
        return "\n".join([*lines, counts])


class Downloader:
    """Turns requests into images. It keeps what it downloads, as several rows may share a file."""

    def __init__(self, addresses: Addresses) -> None:
        self._addresses = addresses
        self._downloads: dict[str, bytes] = {}

    def image(self, request: Request) -> np.ndarray:
        """Return the image that a request describes."""
        crop = request.crop
        if sources.is_pattern(request.path) and not request.on_pypi:
            paths = self._matches(request)
            if crop and isinstance(crop[0], slice):  # Planes outside the crop need no download.
                paths, crop = paths[crop[0]], (slice(None), *crop[1:])
            whole = np.stack([self._array(request, path) for path in paths])
        else:
            whole = self._array(request, request.path)
        image = whole[crop].squeeze()
        return np.rint(image) if request.rounded else image

    def _array(self, request: Request, path: str) -> np.ndarray:
        download = self._from_pypi if request.on_pypi else self._from_github
        return sources.decode(path, download(request, path), request.member)

    def _from_github(self, request: Request, path: str) -> bytes:
        place = quote(f"{request.repository}/{request.version or 'HEAD'}/{path}")
        content = self._get(f"{self._addresses.github_files}/{place}")
        if content.startswith(_LFS_POINTER):
            return self._get(f"{self._addresses.github_large_files}/{place}")
        return content

    def _from_pypi(self, request: Request, path: str) -> bytes:
        release = f"{self._addresses.pypi}/pypi/{request.repository}/{request.version}/json"
        archives = json.loads(self._get(release))["urls"]
        for archive in sorted(archives, key=lambda one: one["size"]):
            package = self._get(urljoin(release, archive["url"]))
            if (content := sources.from_package(archive["filename"], package, path)) is not None:
                return content
        raise SourceError(f"{request.repository} {request.version} on PyPI holds no {path}")

    def _matches(self, request: Request) -> list[str]:
        """Return the paths in a GitHub repository that match the request's pattern, by name."""
        paths = [PurePosixPath()]
        for part in request.path.split("/"):
            if sources.is_pattern(part):
                entries = (path / name for path in paths for name in self._names(request, path))
                paths = [entry for entry in entries if fnmatchcase(entry.name, part)]
            else:
                paths = [path / part for path in paths]
        if not paths:
            raise SourceError(f"nothing in {request.repository} matches {request.path}")
        return sorted(map(str, paths))

    def _names(self, request: Request, folder: PurePosixPath) -> list[str]:
        place = quote("/".join([request.repository, "contents", *folder.parts]))
        query = f"?ref={request.version}" if request.version else ""
        entries = json.loads(self._get(f"{self._addresses.github_api}/repos/{place}{query}"))
        # Asked about a file, GitHub describes that file and gives no list.
        return [entry["name"] for entry in entries] if isinstance(entries, list) else []

    def _get(self, url: str) -> bytes:
        if url not in self._downloads:
            self._downloads[url] = _download(url)
        return self._downloads[url]


def _download(url: str) -> bytes:
    """Return what an address holds. Try again if the server is busy or the transfer breaks off."""
    for pause in (0, *_PAUSES):
        time.sleep(pause)
        try:
            with urlopen(url, timeout=_TIMEOUT) as response:
                return response.read()
        except HTTPError as error:
            error.close()
            fault = f"{url} answered {error.code} {error.reason}"
            if error.code not in _BUSY:
                break
        except URLError as error:
            fault = f"{url} cannot be reached ({error.reason})"
            break
        except (HTTPException, OSError) as error:
            fault = f"the download of {url} broke off ({error!r})"
    raise SourceError(fault)


def training_rows() -> list[Row]:
    """Return the rows of the folders that the recipes train and validate on."""
    return [row for path, row in data.sources().items() if str(path.parent) in TRAINING_FOLDERS]


def fetch(rows: Iterable[Row], folder: Path, addresses: Addresses) -> Report:
    """Put the file of each row into a folder, and go on past those that fail."""
    report, downloader = Report(), Downloader(addresses)
    for row in rows:
        name = row["file"]
        if _is_present(folder / name, row):
            report.present.append(name)
            continue
        try:
            request = sources.parse(row)
        except SourceError as error:
            report.left_out[name] = str(error)
            continue
        print(f"Fetching {name}", file=sys.stderr)
        try:
            _write(folder / name, downloader.image(request), row)
        except SourceError as error:
            report.failed[name] = str(error)
        except Exception as error:  # Each decoder has errors of its own for a damaged file.
            report.failed[name] = f"{type(error).__name__}: {error}"
        else:
            report.fetched.append(name)
    return report


def _is_present(path: Path, row: Row) -> bool:
    try:
        _check(_read(path), row)
    except Exception:  # Whether it is missing, damaged or different, it has to be fetched.
        return False
    return True


def _check(image: np.ndarray, row: Row) -> None:
    found = {"shape": "x".join(map(str, image.shape)), "digest": data.digest(image)}
    for column, value in found.items():
        if value != row[column]:
            raise SourceError(f"its {column} is {value}, but data.csv gives {row[column]}")


def _read(path: Path) -> np.ndarray:
    return tifffile.imread(path) if path.suffix == ".tif" else iio.imread(path, plugin="pillow")


def _write(path: Path, image: np.ndarray, row: Row) -> None:
    """Write an image if it agrees with its row, both as it is and as it reads back."""
    _check(image, row)
    with atomic.replacing(path, precious=False) as draft:
        if path.suffix == ".tif":
            tifffile.imwrite(draft, image, photometric="minisblack")
        else:  # PNG holds only 8 or 16 bits, and MATLAB files may hold counts as floats.
            iio.imwrite(draft, image if image.dtype == np.uint8 else image.astype(np.uint16))
        _check(_read(draft), row)


def main(arguments: Sequence[str] | None = None, addresses: Addresses | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the images go")
    parser.add_argument("--all", action="store_true", help="also those that nothing trains on")
    options = parser.parse_args(arguments)
    rows = data.sources().values() if options.all else training_rows()
    report = fetch(rows, options.folder.expanduser(), addresses or Addresses())
    print(report.summary())
    return int(bool(report.failed))


if __name__ == "__main__":
    sys.exit(main())
