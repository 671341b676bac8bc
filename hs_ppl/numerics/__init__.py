"""Special functions, quadrature and the Gaussian solve that every engine shares."""
