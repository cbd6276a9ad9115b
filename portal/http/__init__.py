"""What every route shares: middleware, limits, parameters and refusals."""
