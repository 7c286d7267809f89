"""Where functions live: axes, stars and balls, with their places, derivatives and quadrature."""
