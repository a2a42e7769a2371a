"""Injection and recovery: which planets the data could have shown."""
