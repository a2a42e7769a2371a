"""Compiled code: arrays and numbers in, arrays and numbers out."""
