"""The N-body integration of interacting planets, and the times of passage that it gives."""
