"""The dimension-reduced density evolution equation of a response and its velocity."""
