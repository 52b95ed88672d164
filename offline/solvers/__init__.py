"""Users' own solvers: run on the samples, tabulated over a grid, or read from finished runs."""
