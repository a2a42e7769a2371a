"""Writing files whole or not at all."""

import contextlib
import errno
import os
import stat
import uuid
from collections.abc import Iterable, Iterator
from typing import BinaryIO

from planetpack_py.errors import PlanetPackError
from planetpack_py.files.text import describe_os_error


def _is_special(path: str) -> bool:
    """Return whether the path is a device or a pipe, which is written to but never replaced."""
    return os.path.exists(path) and not os.path.isfile(path)


def _draft_beside(path: str) -> str:
    """Return an unused name in the path's folder, from which a rename to it is atomic."""
    return os.path.join(os.path.dirname(path), f".planetpack-{uuid.uuid4().hex[:12]}.part")


def cannot_write(path: str, error: OSError) -> PlanetPackError:
    """Return the refusal to raise when writing this path has failed."""
    return PlanetPackError(
        f"cannot write {path}: {describe_os_error(error)}; choose another path, or make room"
    )


def check_writable(path: str, protected: Iterable[str] = ()) -> None:
    """Refuse a path that cannot be written, or that is one of the `protected` data files.

    Commands call this first, so as not to fail after the work whose result is to be written.
    """
    if os.path.isdir(path) or not os.path.basename(path):
        raise PlanetPackError(f"'{path}' is a folder; give a file's name")
    for source in protected:
        with contextlib.suppress(OSError):
            if os.path.samefile(source, path):
                raise PlanetPackError(f"{path} is a loaded data file; choose another name")
    try:
        if os.path.exists(path) and not os.access(path, os.W_OK):
            raise PermissionError(errno.EACCES, "Permission denied")
        if not _is_special(path):
            with contextlib.suppress(FileNotFoundError):
                os.stat(path)  # raises for a name that is too long, or a loop of links
            draft = _draft_beside(os.path.realpath(path))
            open(draft, "xb").close()
            os.remove(draft)
    except OSError as error:
        raise cannot_write(path, error) from None


@contextlib.contextmanager
def whole_file(path: str) -> Iterator[BinaryIO]:
    """Open a stream whose content replaces the file only once all of it is on the disk.

    If anything fails, the old file is left as it was. A replaced file keeps its permissions.
    """
    target = os.path.realpath(path)
    draft = _draft_beside(target)
    try:
        if _is_special(path):
            with open(path, "wb") as stream:
                yield stream
            return
        with open(draft, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if os.path.exists(target):
            os.chmod(draft, stat.S_IMODE(os.stat(target).st_mode))
        os.replace(draft, target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            os.remove(draft)
