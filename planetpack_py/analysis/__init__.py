"""The scientific methods: each takes data, a model and settings, and returns a result."""
