"""Record what a release saves and prints, for the tests of the promises to users.

Usage, with that release installed: python scripts/record_release.py FOLDER
Each script in FOLDER gives a saved session and its JSON; interface.json lists every command.
"""

import json
import os
import sys
from pathlib import Path

import planetpack_py
from planetpack_py import Session
from planetpack_py.shell.catalogue import declared_commands

ROOT = Path(__file__).resolve().parent.parent


def record(script: Path) -> None:
    session, lines = Session(), []
    for result in session.run(script.read_text(), "data"):
        columns = None if result.table is None else result.table.dtype.names
        lines.append(json.dumps({**result.as_dict(), "seconds": 0, "columns": columns}) + "\n")
    script.with_suffix(".jsonl").write_text("".join(lines))
    saved = script.with_suffix(".yaml")
    session.run("save $1", str(saved))
    # Where this machine keeps the project is no part of the record.
    text = saved.read_text().replace(f"{ROOT}/", "")
    saved.write_text(text.replace(f"{Path(planetpack_py.__file__).parent.parent}/", ""))


if __name__ == "__main__":
    folder = Path(sys.argv[1]).resolve()
    os.chdir(ROOT)
    for path in sorted(folder.glob("*.pp")):
        record(path)
    commands = {
        name: {x.name: list(x.kind.choices) for x in (*one.arguments, *one.options.values())}
        for name, one in declared_commands().items()
    }
    interface = {"python": planetpack_py.__all__, "commands": commands}
    (folder / "interface.json").write_text(json.dumps(interface) + "\n")
