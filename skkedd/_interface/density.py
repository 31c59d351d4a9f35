"""What every density estimator answers, once it is fitted."""

from typing import Any

from numpy.typing import ArrayLike

from .._base import fitted_estimate, read_held_out, read_queries
from .._input.numbers import read_vector
from .._model.orders import highest_order
from .._parameters import (
    check_level,
    check_n_samples,
    check_order,
    check_seed,
)
from .._queries.band import confidence_band
from .._queries.peaks.modes import describe_peaks, find_antimodes, find_modes
from .._queries.risk import held_out_score
from .._typing import Array, Order, Seed
from ..kernels._base import check_kernel_order
from .questions import AnswersQuestions


class DensityEstimator(AnswersQuestions):
    bandwidth_: Any

    def evaluate(
        self, X: ArrayLike | None = None, deriv_order: Order | None = None
    ) -> Array:
        """Evaluate the estimate on its own scale, at any order.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features), default=None
            Where to evaluate. None means :meth:`grid`.
        deriv_order : int or tuple of int, default=None
            None means the estimator's. The bandwidth stays the fitted one.

        Returns
        -------
        ndarray
            Of shape (n_queries,); for an integer order r and d > 1 features,
            ``(n_queries,) + (d,) * r``.
        """
        estimate = fitted_estimate(self)
        queries = self._queries_or_grid(X)
        if deriv_order is None:
            return estimate.derivative(queries, estimate.order)
        order = check_order(deriv_order, estimate.n_features)
        check_kernel_order(estimate.kernel, highest_order(order))
        return estimate.derivative(queries, order)

    def grid(self, n_points: int = 512) -> Array:
        """Return equally spaced points that reach 4 bandwidths beyond the data.

        Parameters
        ----------
        n_points : int, default=512
            The number of points along each feature.

        Returns
        -------
        ndarray
            Of shape (n_points,); with d > 1 features, (n_points**d, d), the last
            varying fastest. The grid stops at any bounds.
        """
        grid = fitted_estimate(self).grid(n_points)
        return grid[:, 0] if grid.shape[1] == 1 else grid

    def score_samples(self, X: ArrayLike) -> Array:
        """Return the log-density at order 0, and the derivative at higher orders.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            Where to evaluate.

        Returns
        -------
        ndarray
            Shaped as by :meth:`evaluate`. The log-density stays finite in a Gaussian's
            tails, and is minus infinity outside a compact kernel's support.
        """
        estimate = fitted_estimate(self)
        queries = read_queries(self, X)
        if highest_order(estimate.order) == 0:
            return estimate.checked_log_density(queries)
        return estimate.derivative(queries, estimate.order)

    def score(
        self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Score the estimate on held-out data; higher is better.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            Held-out data.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_queries,), default=None
            Their weights.

        Returns
        -------
        float
            At order 0, the total log-likelihood. At higher orders, the value of
            :data:`ise_scorer`, which rises as the integrated squared error falls.
        """
        return held_out_score(
            fitted_estimate(self), *read_held_out(self, X, sample_weight)
        )

    def gradient(self, X: ArrayLike) -> Array:
        """Return the gradient of the density, of shape (n_queries, n_features)."""
        return self.evaluate(X, 1).reshape(-1, self.n_features_in_)

    def hessian(self, X: ArrayLike) -> Array:
        """Return the Hessian, of shape (n_queries, n_features, n_features)."""
        return self.evaluate(X, 2).reshape(-1, self.n_features_in_, self.n_features_in_)

    def log_density_gradient(self, X: ArrayLike) -> Array:
        """Return the gradient of the log-density, of shape (n_queries, n_features).

        It stays accurate where a Gaussian estimate underflows. Where the density is
        exactly zero it is NaN, with a warning.
        """
        estimate = fitted_estimate(self)
        queries = read_queries(self, X)
        check_kernel_order(estimate.kernel, 1)
        return estimate.log_density_gradient(queries)

    def modes(self, *, level: float | None = None) -> Array:
        """Find the local maxima of the density, at the fitted bandwidth.

        Parameters
        ----------
        level : float, default=None
            Keep only the modes that are significant at this level, such as 0.95: the
            highest, and those that a real valley parts from each higher one.

        Returns
        -------
        ndarray
            Sorted locations. With several features, of shape (n_modes, n_features):
            the modes that an ascent reaches from the data.
        """
        estimate = fitted_estimate(self)
        level = None if level is None else check_level(level)
        modes = find_modes(estimate, level)
        return modes[:, 0] if estimate.n_features == 1 else modes

    def antimodes(self, *, level: float | None = None) -> Array:
        """Return the sorted local minima of the density, for one feature.

        One lies between any two modes, and none elsewhere. Where a compact kernel
        leaves a gap, it is the middle of the gap. With a `level`, they are the lowest
        points between the significant modes.
        """
        estimate = fitted_estimate(self)
        level = None if level is None else check_level(level)
        return find_antimodes(estimate, level)

    def describe_modes(self, level: float = 0.95) -> dict[str, Array]:
        """Describe every mode, in columns that are ready for a DataFrame.

        Parameters
        ----------
        level : float, default=0.95
            As in :meth:`modes`.

        Returns
        -------
        dict of ndarray of shape (n_modes,)
            ``location``, ``density``, the ``mass`` of its basin, and whether it is
            ``significant``. With one feature, ``low`` and ``high`` are the ends of the
            basin. With several, each location is an array, and the mass is the share
            of the rows that climb to it.
        """
        return describe_peaks(fitted_estimate(self), check_level(level))

    def inflection_points(self) -> Array:
        """Return the sorted sign changes of the curvature, for one feature."""
        estimate = fitted_estimate(self).on_a_line("inflection_points")
        return estimate.sign_changes(2, "inflection_points").locations

    def confidence_band(
        self,
        X: ArrayLike | None = None,
        level: float = 0.95,
        *,
        simultaneous: bool = False,
        random_state: Seed = None,
    ) -> tuple[Array, Array]:
        """Return a confidence band at the estimator's order, for one feature.

        The band covers the *smoothed* curve, which is the mean of the estimate at this
        bandwidth. It does not cover the true curve, as it ignores the smoothing bias.

        Parameters
        ----------
        X : array-like of shape (n_queries,), default=None
            Where to evaluate. None means :meth:`grid`.
        level : float, default=0.95
            The confidence level.
        simultaneous : bool, default=False
            Whether the level holds for all of `X` at once, or for each point.
        random_state : int, RandomState, Generator or None, default=None
            Seeds the bootstrap of a simultaneous band.

        Returns
        -------
        lower, upper : ndarray of shape (n_queries,)
            On the scale of :meth:`evaluate`.
        """
        estimate = fitted_estimate(self).on_a_line("confidence_band")
        return confidence_band(
            estimate, self._queries_or_grid(X), level, simultaneous, random_state
        )

    def cdf(self, X: ArrayLike) -> Array:
        """Return the distribution function, of shape (n_queries,), for one feature."""
        estimate = fitted_estimate(self).on_a_line("cdf")
        return estimate.cdf(read_queries(self, X)[:, 0])

    def ppf(self, q: ArrayLike) -> Array:
        """Return the quantiles at probabilities `q`, as an array, for one feature."""
        estimate = fitted_estimate(self).on_a_line("ppf")
        return estimate.quantiles(read_vector(q, "q"))

    def sample(self, n_samples: int = 1, random_state: Seed = None) -> Array:
        """Draw from the estimated density, whatever the estimator's order.

        Parameters
        ----------
        n_samples : int, default=1
            How many to draw.
        random_state : int, RandomState, Generator or None, default=None
            The seed.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The draws.
        """
        estimate = fitted_estimate(self)
        n_samples = check_n_samples(n_samples, estimate.n_features)
        return estimate.draw(n_samples, check_seed(random_state))

    def _queries_or_grid(self, X: ArrayLike | None) -> Array:
        return self._estimate.grid(512) if X is None else read_queries(self, X)
