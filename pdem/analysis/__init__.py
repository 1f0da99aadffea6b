"""From a model and its inputs to a result."""
