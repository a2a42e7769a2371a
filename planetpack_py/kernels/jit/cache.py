"""The cache that keeps the kernels' machine code between runs."""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import shutil
import sys
import tempfile
import time
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core import caching

from planetpack_py.kernels.jit.linking import PUBLISHED, publish
from planetpack_py.kernels.jit.pipeline import PLAIN_COMPILER

_KERNELS = Path(__file__).parents[1]
# Called, without arguments, before a kernel is compiled.
compile_listeners: list[Callable[[], None]] = []
_UNUSED_DAYS = 30  # after which another version's kernels are deleted


def _sources() -> dict[Path, bytes]:
    return {path: path.read_bytes() for path in sorted(_KERNELS.rglob("*.py"))}


# Numba keys its cache on the defining file alone, and would run stale callees. The sources are read
# now, since by a kernel's first call an upgrade may have replaced them.
_SOURCES = _sources()
_COMPILER = f"{numba.__version__} {'plain' if PLAIN_COMPILER else 'trimmed'}".encode()
# The name of the folder for these sources and this compiler.
_DIGEST = hashlib.sha256(b"\0".join([_COMPILER, *_SOURCES.values()])).hexdigest()[:16]


def _unchanged() -> bool:
    """Whether the kernels' sources on disk are still those in the digest."""
    with contextlib.suppress(OSError):
        return _sources() == _SOURCES
    return False


@functools.cache
def _as_at_start(source: Path) -> bool:
    """Whether a module that is being imported, perhaps late, is of the version in the digest."""
    with contextlib.suppress(OSError):
        return source.read_bytes() == _SOURCES.get(source)
    return False


def _cache_roots() -> Iterator[Path]:
    """The folders that may hold a cache, in order of preference."""
    if chosen := os.environ.get("PLANETPACK_CACHE"):
        yield Path(chosen)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    if os.path.isabs(home) and os.path.isdir(os.path.dirname(home)):
        yield Path(home, "planetpack")
    if hasattr(os, "getuid"):
        with contextlib.suppress(OSError):
            private = Path(tempfile.gettempdir(), f"planetpack-{os.getuid()}")
            private.mkdir(mode=0o700, exist_ok=True)
            # The cache holds code, so nobody else may be able to write to it.
            status = private.lstat()
            if status.st_uid == os.getuid() and not status.st_mode & 0o022:
                yield private


@functools.cache
def _folders() -> tuple[list[Path], Path | None]:
    """The folders to read, up to the first that can be written; and that one, if any."""
    readable = []
    for root in _cache_roots():
        folder = root / _DIGEST
        readable.append(folder)
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            # This also marks the folder as in use.
            tempfile.NamedTemporaryFile(dir=folder).close()
            return readable, folder
    return readable, None


def cache_folder() -> Path | None:
    """The folder to which compiled kernels are written, or None if there is none."""
    return _folders()[1]


@functools.cache
def _prune(root: Path) -> None:
    """Delete the kernels of versions that nobody has run for a long time."""
    with contextlib.suppress(OSError):
        for folder in root.iterdir():
            ours = re.fullmatch("[0-9a-f]{16}", folder.name) and any(
                folder.glob("*.*-" + 16 * "[0-9a-f]")
            )
            if ours and time.time() - folder.lstat().st_mtime > 86400 * _UNUSED_DAYS:
                shutil.rmtree(folder, ignore_errors=True)


class KernelCache(caching.NullCache):
    """One checksummed file for each kernel, signature and processor.

    Numba's own cache has an index that processes race for, and it crashes on a damaged file.
    Here a file appears whole or not at all, and one that fails its checksum is compiled again.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        # A noise kernel's terms are declared with it, outside the folder that the digest covers.
        source = Path(function.__code__.co_filename)
        inside = _KERNELS in source.parents
        self._home = function.__module__ if inside else source.read_bytes()
        self._current = not inside or _as_at_start(source)

    def _file_name(self, signature: Any, codegen: Any) -> str:
        key = repr((self._home, str(signature), codegen.magic_tuple(), sys.version))
        return f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"

    def _payload(self, name: str) -> bytes | None:
        """The contents of the first file of this name that passes its checksum."""
        for folder in _folders()[0] if self._current else ():
            with contextlib.suppress(OSError):
                stored = (folder / name).read_bytes()
                if len(stored) > 4 and stored[:4] == zlib.crc32(stored[4:]).to_bytes(4):
                    return stored[4:]
        return None

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """The compiled kernel for a signature, or None if Numba must compile it."""
        if payload := self._payload(self._file_name(sig, target_context.codegen())):
            numba.core.runtime.rtsys.initialize(target_context)
            callees, reduced = pickle.loads(payload)
            for callee in callees:
                publish(*callee)
            return numba.core.compiler.CompileResult._rebuild(target_context, *reduced)
        for listener in compile_listeners:
            listener()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Store a compiled kernel, with the names of those that it calls by address."""
        folder = cache_folder()
        if (
            folder is None
            or cres.library.has_dynamic_globals
            or not (self._current and _unchanged())
        ):
            return
        code = cres.library.get_llvm_str()
        callees = [callee for symbol, callee in PUBLISHED.items() if symbol in code]
        payload = numba.core.serialize.dumps((callees, cres._reduce()))
        _prune(folder.parent)
        # An ordinary file, so that the umask decides who may share it.
        draft = folder / f".{os.urandom(8).hex()}.part"
        with contextlib.suppress(OSError):
            try:
                draft.write_bytes(zlib.crc32(payload).to_bytes(4) + payload)
                draft.replace(folder / self._file_name(sig, cres.codegen))
            finally:
                draft.unlink(missing_ok=True)
