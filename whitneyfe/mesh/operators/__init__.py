"""Values, derivatives, integrals, matrices and norms of piecewise polynomial forms."""
