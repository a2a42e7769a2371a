"""The command language and the program that runs it. This is the only layer that prints.

`parser` splits a line into words, `catalogue` finds the command, and `declaration` reads its
options. `interpreter` gives its handler (in `commands/`) a `Call`, gets back an `Outcome` (built in
`reports/`), applies that to the `Workbench`, and shows it on the `Console`.
"""
