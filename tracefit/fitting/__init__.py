"""Selection, validation, the fitted model, what-if and sizing."""
