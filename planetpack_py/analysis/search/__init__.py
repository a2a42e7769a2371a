"""The automatic search: one model of all that is not a planet, and a probability for each one."""
