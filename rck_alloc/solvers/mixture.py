"""The paper's example of a distribution that is known only through samples."""

from collections.abc import Sequence

import numpy as np

from rck_alloc._support.arrays import Floats, Table
from rck_alloc.errors import InputError
from rck_alloc.solvers.scenarios import as_floats, check_probabilities


def covariance_root(covariance: Floats) -> Floats:
    """Return a matrix L with L L' = `covariance`, which may be singular.

    It is the symmetric root, since that one does not depend on the signs that LAPACK gives to
    eigenvectors.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    is_indefinite = eigenvalues.min() < -1e-8 * eigenvalues.max()
    if is_indefinite or not np.allclose(covariance, covariance.T):
        raise InputError("A covariance must be symmetric and positive semidefinite.")
    return (eigenvectors * np.sqrt(eigenvalues.clip(0))) @ eigenvectors.T


class LognormalMixture:
    """A sampler of gross returns whose logarithms are a mixture of normal distributions.

    Give it to `solve_stochastic`, or in place of `returns` to `check_bet`, `simulate_bet`,
    `frontier` and `tune_to_risk`.

    Args:
        probabilities: The chance of each component, summing to 1.
        log_means: The means of the log returns for one period, components by assets.
        log_covariances: Their covariances, components by assets by assets.

    Raises:
        InputError: The shapes do not match, a number is not finite, the probabilities do not sum
            to 1, or a covariance is not symmetric and positive semidefinite.

    Examples:
        One asset, which is in a crisis in one period out of ten:

        >>> import numpy as np
        >>> import rck_alloc as ra
        >>> sampler = ra.LognormalMixture([0.9, 0.1], [[0.05], [-0.1]], [[[0.04]], [[0.2]]])
        >>> returns = sampler(np.random.default_rng(0), 10_000)
        >>> returns.shape, round(float(returns.mean()), 2)
        ((10000, 1), 1.07)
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
        """Draw independent gross returns.

        Args:
            rng: The source of randomness.
            count: The number of outcomes to draw.

        Returns:
            Gross returns (1.01 is +1%), with `count` rows and a column for each asset.
        """
        components = rng.choice(len(self._means), count, p=self._probabilities)
        log_returns = rng.standard_normal((count, self._means.shape[1]))
        for component, (mean, root) in enumerate(zip(self._means, self._roots, strict=True)):
            rows = components == component
            log_returns[rows] = mean + log_returns[rows] @ root.T
        return np.exp(log_returns, out=log_returns)
