"""Events to estimates."""
