"""The environment that drives degradation: what its log teaches, and what it may do next."""
