"""Plain numerics: prior and history to posterior, residual life and advice."""
