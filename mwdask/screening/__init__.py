"""Find what would mislead a model, before one is fitted."""
