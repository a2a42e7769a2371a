"""Long-term integration."""
