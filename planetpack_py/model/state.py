"""The state of a session."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from planetpack_py.model.data.datasets import Data
from planetpack_py.model.model import Model


@dataclass(frozen=True)
class State:
    """All that a session file holds, and all that `undo` takes back."""

    data: Data = field(default_factory=Data)
    model: Model = field(default_factory=Model)
    kept: Mapping[str, tuple[Data, Model]] = field(default_factory=dict)  # by `keep`, under a name
    seed: int = 0  # of the random numbers
