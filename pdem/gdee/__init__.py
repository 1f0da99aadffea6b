"""The generalized density evolution equation: schemes, kernel, grids and densities."""
