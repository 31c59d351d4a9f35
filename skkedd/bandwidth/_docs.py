"""Docstring sections that all selectors share."""

import inspect
from typing import TypeVar

Documented = TypeVar("Documented", bound=type)

_ONE_FEATURE = """The criterion is defined for one feature. Several are each treated on
their own, and rescaled for the dimension.
"""

_PARAMETERS = """Parameters
----------
deriv_order : int, tuple of int or None, default=None
    The order of the derivative to select for. None means that of the enclosing
    estimator, and 0 when used alone.
kernel : str, Kernel or None, default=None
    None means that of the enclosing estimator, and the Gaussian when used alone. An
    estimator with another kernel converts the bandwidth to its own.
lower, upper : float, array-like of shape (n_features,) or None, default=None
    The range to search, in the units of the data. With None, the range starts from the
    spread of the data, and grows until it holds an optimum.
tol : float or None, default=None
    The relative tolerance of the bandwidth. None means 1e-6.
algorithm : {"auto", "exact", "binned"} or None, default=None
    How to compute the sums. None means as the enclosing estimator does, or "auto".
n_jobs : int or None, default=None
    The number of joblib workers. None means those of the enclosing estimator, or of
    a `joblib.parallel_config` block, or else 1. The result does not depend on it.
weight_kind : {"auto", "counts", "relative"}, default="auto"
    What `sample_weight` means when the selector is used alone. "auto" reads whole
    numbers as counts, and other weights as relative.
bounds, boundary : default=None and "tilted"
    The support when the selector is used alone. They have the meaning that they have in
    :class:`KernelDensityDerivative`."""

_ATTRIBUTES = """
Attributes
----------
bandwidth_ : float or ndarray of shape (n_features,)
    The chosen bandwidth.
criterion_value_ : float or ndarray of shape (n_features,)
    The criterion at `bandwidth_`; one per feature if they were treated apart.
bandwidths_, criterion_values_ : ndarray
    The curve that was searched. With several features, the curve along multiples of
    `bandwidth_`.
deriv_order_ : int or tuple of int
    The order that `bandwidth_` is for.
kernel_ : Kernel
    The kernel that `bandwidth_` is for.
selection_kernel_ : Kernel
    The kernel that the criterion was computed with.
converted_ : bool
    Whether the bandwidth was selected with the Gaussian and converted to `kernel_`.
fell_back_ : bool
    For one feature, whether the criterion had no optimum, so that `bandwidth_` is the
    plug-in bandwidth.
joint_ : bool
    Whether several features were treated jointly.
n_features_in_ : int
    The number of features seen in `fit`.
feature_names_in_ : ndarray of shape (n_features,)
    Their names, if `X` had names that are all strings.

References
----------
:ref:`Guidoum (2020) <guidoum>` gives the criteria at any order. See also
:ref:`their sources <selector_sources>`."""


def with_shared_docs(cls: Documented) -> Documented:
    """Fill in the lines that are a name in braces."""
    sections = {
        "one feature": _ONE_FEATURE,
        "parameters": _PARAMETERS,
        "attributes": _ATTRIBUTES,
    }
    cls.__doc__ = inspect.cleandoc(cls.__doc__ or "").format(**sections)
    return cls
