"""Systemic's .sys files, which list a star's velocity files and give its mass."""

import os
import re

from planetpack_py.errors import PlanetPackError
from planetpack_py.files.readers import cells
from planetpack_py.model.parameters.kinds import STAR_MASSES

_SYSTEM_MEMBER = re.compile(r'RV\[\]\s+(\S.*)|RV\s+(".+")')


def members(path: str, lines: list[str]) -> list[str]:
    found = (_SYSTEM_MEMBER.fullmatch(line[:1000].strip()) for line in lines[:1000])
    return [os.path.join(os.path.dirname(path), (x[1] or x[2]).strip('"')) for x in found if x]


def star_mass_of(path: str, lines: list[str]) -> float | None:
    for number, line in enumerate(lines[:1000], 1):
        key, value = [*line.replace('"', "").split(None, 1), "", ""][:2]
        if key.lower() == "mass" and not cells.is_missing(value := value.strip()):
            mass = float(cells.parse_column([value], "," if "," in value else ".")[0][0])
            if not STAR_MASSES.low < mass < STAR_MASSES.high:
                raise PlanetPackError(
                    f"{path}: line {number}: {value[:40]!r} is no mass; give it in solar masses"
                )
            return mass
    return None
