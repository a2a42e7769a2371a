"""Random numbers for jobs that may run anywhere, in any order."""

import numpy as np

# The purposes of random numbers. Each has its own streams under a seed.
NOISE_STREAM, MODEL_STREAM, FLIP_STREAM, DESIGN_STREAM, CHAIN_STREAM, INJECTION_STREAM = range(6)


def stream(seed: int, purpose: int, index: int) -> np.random.Generator:
    """Random numbers that depend on these three alone, not on who runs the trial, or when."""
    return np.random.Generator(np.random.Philox(key=seed, counter=[0, 0, purpose, index]))
