"""The shapes of model.json and of every other JSON document that tracefit prints."""
