"""The engine: from points and runs to a result."""
