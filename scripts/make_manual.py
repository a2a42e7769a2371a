"""Rewrite the reference at the end of manual.md from the commands' declarations."""

from pathlib import Path

from planetpack_py.shell.manual import reference

MARK = "<!-- `make manual` writes the rest from the commands' declarations. -->\n\n"

if __name__ == "__main__":
    path = Path(__file__).parent.parent / "manual.md"
    path.write_text(
        path.read_text(encoding="utf-8").partition(MARK)[0] + MARK + reference(), encoding="utf-8"
    )
