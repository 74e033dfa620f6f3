"""Loss surfaces over (δV, δk) as plain arrays: their geometry, and where to sample them."""
