"""Questions that any fitted density answers, through the interface in `_model`."""
