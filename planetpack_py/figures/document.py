"""A report as data. Two back ends write it, as HTML and as PDF."""

from dataclasses import dataclass

from planetpack_py.figures.figure import Figure
from planetpack_py.files.paper_table import PaperTable


@dataclass(frozen=True)
class Heading:
    text: str
    minor: bool = False


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Items:
    texts: list[str]
    urgent: bool = False


@dataclass(frozen=True)
class Listing:
    """Lines whose columns must stay in place."""

    lines: list[str]


@dataclass(frozen=True)
class Picture:
    figure: Figure
    caption: str


Block = Heading | Paragraph | Items | Listing | Picture | PaperTable


@dataclass(frozen=True)
class Document:
    title: str
    blocks: list[Block]
