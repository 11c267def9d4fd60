"""The event engine: the model sampled exactly, without the signal field. See docs/model.md."""
