"""Reading a file of any kind of data: telling its kind, and handing it to that kind's reader."""

import re
from importlib import import_module

from planetpack_py.errors import PlanetPackError
from planetpack_py.files.readers.interpretation import Loaded, LoadOptions
from planetpack_py.files.readers.velocities import contents, read_velocities
from planetpack_py.files.session_file import is_session_file
from planetpack_py.files.text import decode
from planetpack_py.model.data.datasets import ACCELERATION, ASTROMETRY, VELOCITY

# Each but the first has a module of its name here, with a function `read`.
LOADED_KINDS = (VELOCITY, ASTROMETRY, ACCELERATION)
_HEAD_BYTES = 100_000  # in which every format has named its columns
_SCAN_ANGLE = re.compile(r"scan[_ -]?(?:pos[_ -]?)?angle|\bpsi\b")
_PARALLAX_FACTOR = re.compile(r"(?:parallax|plx)[_ -]?fac|\bparf\b")
# A row without names, as the Gaia BH3 data have: a transit's number, a CCD's, and a Julian date.
_TRANSIT_ROW = re.compile(r"^\W*\d{16,18}[\s,;|\"]+\d[\s,;|\"]+245\d{4}[.,]", re.MULTILINE)


def kind_of(raw: bytes) -> str:
    """Return the kind of data that a file holds, by the names of its columns or by its rows."""
    head = decode(raw[:_HEAD_BYTES]).lower()
    if "pmra_hg" in head:
        return ACCELERATION
    names_factor = ("fac" in head or "parf" in head) and _PARALLAX_FACTOR.search(head)
    if "centroid_pos_al" in head or (names_factor and _SCAN_ANGLE.search(head)):
        return ASTROMETRY
    return ASTROMETRY if _TRANSIT_ROW.search(head[:5000].replace("\r", "\n")) else VELOCITY


def read_data(path: str, options: LoadOptions) -> Loaded:
    """Return the datasets in a file of any kind and format, or on standard input for '-'."""
    raw = contents(path)
    kind = options.kind or kind_of(raw)
    if kind == VELOCITY or is_session_file(path):
        return read_velocities(path, options, raw=raw)
    label = "standard input" if path == "-" else path
    try:
        loaded: Loaded = import_module(f"{__package__}.{kind}").read(raw, path, options)
    except PlanetPackError as error:
        raise PlanetPackError(f"{label}: {error}") from None
    return loaded.labelled(label)
