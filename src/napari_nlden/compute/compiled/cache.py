"""Machine code on disk, valid for as long as the source that it came from."""

import hashlib
import re
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

_IMPORT = re.compile(rb"^from ([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _read(path: Path, root: Path) -> tuple[bytes, list[Path]]:
    """Return a file's digest, and the files under ``root`` that it imports from."""
    source = path.read_bytes()
    stems = []
    for module, names in _IMPORT.findall(source):
        stem = root.joinpath(*module.decode().split("."))
        stems.append(stem)
        if stem.is_dir():
            stems += [stem / name for name in ["__init__", *re.findall(r"\w+", names.decode())]]
    files = [stem.with_suffix(".py") for stem in stems]
    return hashlib.sha256(source).digest(), [file for file in files if file.is_file()]


@cache
def _stamp(path: Path, module: str) -> bytes:
    """Digest a module's source, with all of its package that it imports, however indirectly."""
    depth = module.count(".")
    root = path.parents[depth + 1 if path.stem == "__init__" else depth]  # holds the package
    files = [path]
    for file in files:  # the list grows as it is read
        files += [found for found in _read(file, root)[1] if found not in files]
    return hashlib.sha256(b"".join(_read(file, root)[0] for file in files)).digest()


class _Files(IndexDataCacheFile):
    """A file for each signature. numba's index of them is a race between two processes."""

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # whatever is wrong with a file, compiling replaces it
            stamp, code = self._load_data(self._name(key))
            if stamp == (self._source_stamp, self._version):
                return code
        return None

    def save(self, key: Any, code: Any) -> None:
        self._save_data(self._name(key), ((self._source_stamp, self._version), code))

    def _name(self, key: Any) -> str:
        return self._data_name(int(hashlib.sha256(repr(key).encode()).hexdigest()[:12], 16))


class _Probing:
    """Tests a folder with one attempt. On Windows `tempfile` retries a denied one without end."""

    get_cache_path: Callable[[], str]

    def ensure_cache_path(self) -> None:
        folder = Path(self.get_cache_path())
        folder.mkdir(parents=True, exist_ok=True)
        probe = folder / uuid.uuid4().hex
        probe.touch(exist_ok=False)
        probe.unlink()


class _Folders(CompileResultCacheImpl):
    """The places where numba may keep its cache, each tested by `_Probing`."""

    _locator_classes: Any = tuple(
        type(each.__name__, (_Probing, each), {})
        for each in CompileResultCacheImpl._locator_classes  # noqa: SLF001 (numba has no public list)
    )


class LoopCache(FunctionCache):
    """numba's cache, which by itself misses a change to a function or constant in another file."""

    _impl_class = _Folders

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = _stamp(Path(function.__code__.co_filename), function.__module__)
        self._cache_file = _Files(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba would first import all that it can compile, and SciPy with it.
        rtsys.initialize(context)
        return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full disk costs the next process time, and no more
            super().save_overload(signature, compiled)
