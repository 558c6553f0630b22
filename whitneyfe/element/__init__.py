"""One simplex: geometry, forms, polynomials, quadrature, spaces, supports and projectors."""
