"""One module for each use case. Each owns its transaction."""
