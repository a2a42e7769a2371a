"""The commands, by topic. Importing a module declares them, and `help` lists them in this order."""

from importlib import import_module

for _topic in (
    "data", "model", "parameters", "activity", "fitting", "periods", "search", "completeness",
    "inference", "bayes", "posterior", "periodset", "montecarlo", "dynamics", "survey", "plots",
    "paper", "session",
):  # fmt: skip
    import_module(f"{__name__}.{_topic}")
