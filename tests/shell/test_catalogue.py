"""Topics are imported at their first use."""

import pkgutil
import subprocess
import sys

from planetpack_py.shell import commands
from planetpack_py.shell.catalogue import TOPICS, declared_commands


def test_the_catalogue_lists_every_topic_with_its_first_words():
    found = {module.name: set() for module in pkgutil.iter_modules(commands.__path__)}
    for name, command in declared_commands().items():
        found[command.handler.__module__.rpartition(".")[2]].add(name.split()[0])
    assert found == {topic: set(words.split()) for topic, words in TOPICS.items()}


def test_a_plain_fit_imports_no_sampler_and_no_report():
    script = (
        "import sys; from planetpack_py import Session; "
        "Session().run('load example; periodogram; planet add peak=1; fit'); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "commands.fitting" in loaded
    for unused in ("analysis.sampling", "analysis.simulation", "html_document"):
        assert unused not in loaded
