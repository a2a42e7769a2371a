"""The posterior by Markov chains, and the evidence for each number of planets."""
