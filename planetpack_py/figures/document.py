"""A report as data. Two back ends write it, as HTML and as PDF."""

from dataclasses import dataclass

from planetpack_py.figures.figure import Figure
from planetpack_py.files.paper_table import PaperTable


@dataclass(frozen=True)
class Heading:
    """The title of a section."""

    text: str
    minor: bool = False  # it is a subsection's


@dataclass(frozen=True)
class Paragraph:
    """Plain text, which is wrapped to the page and never read as markup."""

    text: str


@dataclass(frozen=True)
class BulletList:
    """A bulleted list."""

    texts: list[str]
    urgent: bool = False  # it is highlighted, as for warnings


@dataclass(frozen=True)
class Listing:
    """Lines in a monospaced font, whose columns must stay in place."""

    lines: list[str]


@dataclass(frozen=True)
class Picture:
    """A figure with its caption, which may be empty."""

    figure: Figure
    caption: str


Block = Heading | Paragraph | BulletList | Listing | Picture | PaperTable


@dataclass(frozen=True)
class Document:
    """A whole report, with its blocks in the order in which they are read."""

    title: str
    blocks: list[Block]
