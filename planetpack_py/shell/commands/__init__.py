"""The commands, by topic. Importing a module declares them; `shell.catalogue` does so."""
