"""The likelihood and its maximisation under constraints."""
