"""What state each asset was in, in hindsight, over a stretch of log."""
