"""The multivariate normal density."""

import numpy as np
from scipy.linalg import lapack

from app.core.arrays import Floats


def log_density(readings: Floats, mean: Floats, covariance: Floats) -> Floats:
    """For each row, none of which has a missing channel."""
    factor = np.linalg.cholesky(covariance)
    whitened = (readings - mean) @ lapack.dtrtri(factor, lower=1)[0].T
    constant = np.log(np.diag(factor)).sum() + mean.size * np.log(2 * np.pi) / 2
    return np.asarray(-np.einsum("ij,ij->i", whitened, whitened) / 2 - constant)
