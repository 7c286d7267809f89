"""Grids, quadrature and smooth features. Each kind of domain is one file; `build_space` picks it."""
