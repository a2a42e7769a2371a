"""Systemic's .sys files, which list a star's velocity files and give its mass."""

import os
import re

from planetpack_py.errors import PlanetPackError
from planetpack_py.files.readers import cells
from planetpack_py.model.parameters.kinds import STAR_MASSES

_VELOCITY_FILE = re.compile(r'RV\[\]\s+(\S.*)|RV\s+(".+")')


def listed_velocity_files(path: str, lines: list[str]) -> list[str]:
    """Return the paths of the velocity files that a .sys file lists; none for any other file."""
    matches = (_VELOCITY_FILE.fullmatch(line[:1000].strip()) for line in lines[:1000])
    return [os.path.join(os.path.dirname(path), (x[1] or x[2]).strip('"')) for x in matches if x]


def star_mass_of(path: str, lines: list[str]) -> float | None:
    """Return the star's mass in a .sys file, in solar masses, or None if it gives none."""
    for number, line in enumerate(lines[:1000], 1):
        key, value = [*line.replace('"', "").split(None, 1), "", ""][:2]
        value = value.strip()
        if key.lower() == "mass" and not cells.is_missing(value):
            decimal_mark = "," if "," in value else "."
            mass = float(cells.parse_column([value], decimal_mark)[0][0])
            if not STAR_MASSES.low < mass < STAR_MASSES.high:
                raise PlanetPackError(
                    f"{path}: line {number}: {value[:40]!r} is no mass; give it in solar masses"
                )
            return mass
    return None
