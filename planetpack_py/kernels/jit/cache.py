"""The cache that keeps the kernels' machine code between runs."""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core import caching

from planetpack_py.kernels.jit.linking import PUBLISHED, publish

_KERNELS = Path(__file__).parents[1]
# Called, without arguments, before a kernel is compiled.
compile_listeners: list[Callable[[], None]] = []


@functools.cache
def source_digest() -> str:
    """Numba keys its cache on the defining file alone, and would run stale callees."""
    digest = hashlib.sha256(numba.__version__.encode())
    for source in sorted(_KERNELS.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


def _cache_roots() -> Iterator[Path]:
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
def cache_folder() -> Path | None:
    for root in _cache_roots():
        with contextlib.suppress(OSError):
            folder = root / source_digest()
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


class KernelCache(caching.NullCache):
    """One checksummed file for each kernel, signature and processor.

    Numba's own cache has an index that processes race for, and it crashes on a damaged file.
    Here a file appears whole or not at all, and one that fails its checksum is compiled again.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        # A noise kernel's terms are declared with it, outside the folder that the digest covers.
        source = Path(function.__code__.co_filename)
        self._home = function.__module__ if _KERNELS in source.parents else source.read_bytes()

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        folder = cache_folder()
        key = repr((self._home, str(signature), codegen.magic_tuple(), sys.version))
        return folder and folder / f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        path = self._path(sig, target_context.codegen())
        try:
            stored = path.read_bytes() if path else b""
        except OSError:
            stored = b""
        if len(stored) > 4 and stored[:4] == zlib.crc32(stored[4:]).to_bytes(4):
            numba.core.runtime.rtsys.initialize(target_context)
            callees, reduced = pickle.loads(stored[4:])
            for callee in callees:
                publish(*callee)
            return numba.core.compiler.CompileResult._rebuild(target_context, *reduced)
        for listener in compile_listeners:
            listener()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        path = self._path(sig, cres.codegen)
        if path is None or cres.library.has_dynamic_globals:
            return
        code = cres.library.get_llvm_str()
        callees = [callee for symbol, callee in PUBLISHED.items() if symbol in code]
        payload = numba.core.serialize.dumps((callees, cres._reduce()))
        with contextlib.suppress(OSError):
            with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
                draft.write(zlib.crc32(payload).to_bytes(4) + payload)
            os.replace(draft.name, path)
