"""A hidden health state with two failure modes (Khaleghei and Makis)."""
