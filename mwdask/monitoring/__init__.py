"""A model in use: limits from left-out samples, new samples against them, and batches as they run."""
