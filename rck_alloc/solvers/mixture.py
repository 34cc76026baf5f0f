"""The paper's example of a distribution that is known only through samples."""

from collections.abc import Sequence

import numpy as np

from rck_alloc._support.arrays import Floats, Table
from rck_alloc.errors import InputError
from rck_alloc.solvers.scenarios import as_floats, check_probabilities


def covariance_root(covariance: Floats) -> Floats:
    """A matrix L with L L' = `covariance`, which may be singular. It is the symmetric root,
    since that one does not depend on the signs that LAPACK gives to eigenvectors."""
    values, vectors = np.linalg.eigh(covariance)
    if values.min() < -1e-8 * values.max() or not np.allclose(covariance, covariance.T):
        raise InputError("A covariance must be symmetric and positive semidefinite.")
    return (vectors * np.sqrt(values.clip(0))) @ vectors.T


class LognormalMixture:
    """A sampler of gross returns whose logarithms are a mixture of normal distributions.

    Args:
        probabilities: One for each component.
        log_means: Components by assets.
        log_covariances: Components by assets by assets.

    >>> sampler = LognormalMixture([1.0], [[0.05]], [[[0.04]]])
    >>> sampler(np.random.default_rng(0), 3).shape
    (3, 1)
    """

    def __init__(
        self,
        probabilities: Sequence[float],
        log_means: Table,
        log_covariances: Sequence[Table] | np.ndarray,
    ) -> None:
        self._means = as_floats("log_means", log_means)
        covariances = as_floats("log_covariances", log_covariances)
        shape = self._means.shape
        if len(shape) != 2 or covariances.shape != (*shape, shape[1]):
            raise InputError(
                "log_means must be components by assets, and log_covariances components by "
                f"assets by assets, not {shape} and {covariances.shape}."
            )
        if not (np.isfinite(self._means).all() and np.isfinite(covariances).all()):
            raise InputError("log_means and log_covariances must be finite.")
        self._probabilities = check_probabilities(probabilities, shape[0])
        self._roots = [covariance_root(covariance) for covariance in covariances]

    def __call__(self, rng: np.random.Generator, count: int) -> Floats:
        components = rng.choice(len(self._means), count, p=self._probabilities)
        logs = rng.standard_normal((count, self._means.shape[1]))
        for index, (mean, root) in enumerate(zip(self._means, self._roots, strict=True)):
            logs[components == index] = mean + logs[components == index] @ root.T
        return np.exp(logs, out=logs)
