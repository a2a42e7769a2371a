"""The N-body integrator."""
