"""Where a table meets a model: matching them, making one from it, and histories for a fit."""
