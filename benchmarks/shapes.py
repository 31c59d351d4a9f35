"""Densities of several features whose gradient is known, and a noisy manifold.

Each function gives rows and the gradient of the log-density at them.
"""

import numpy as np
from scipy.special import softmax
from scipy.stats import special_ortho_group


def rotation(d, seed=0):
    return special_ortho_group.rvs(d, random_state=seed)


def gaussian(n, d, rng):
    root = rotation(d) * np.linspace(0.5, 2, d)
    Z = rng.normal(size=(n, d))
    return Z @ root.T, -Z @ np.linalg.inv(root)


def mixture(n, d, rng, size=4):
    fixed = np.random.default_rng(d + size)
    means = fixed.normal(0, 2.5, (size, d))
    roots = np.array([rotation(d, k) * fixed.uniform(0.5, 1.3, d) for k in range(size)])
    picked = rng.integers(size, size=n)
    X = means[picked] + np.einsum("nij,nj->ni", roots[picked], rng.normal(size=(n, d)))
    inverses = np.linalg.inv(roots)
    Z = np.einsum("kij,nkj->nki", inverses, X[:, None] - means)
    logs = -np.sum(Z**2, axis=2) / 2 - np.linalg.slogdet(roots)[1]
    return X, -np.einsum("nk,nki,kij->nj", softmax(logs, axis=1), Z, inverses)


def two_gaussians(n, d, rng):
    return mixture(n, d, rng, size=2)


def banana(n, d, rng):
    Z = rng.normal(size=(n, d))
    X, G = Z.copy(), -Z
    X[:, 1] = Z[:, 1] / 2 + (Z[:, 0] ** 2 - 1) / 2
    G[:, 1] = -2 * Z[:, 1]
    G[:, 0] += 2 * Z[:, 1] * Z[:, 0]
    return X, G


def student(n, d, rng):
    X = rng.normal(size=(n, d)) / np.sqrt(rng.chisquare(4, (n, 1)) / 4)
    return X, -(4 + d) * X / (4 + np.sum(X**2, axis=1, keepdims=True))


def ring(n, d, rng):
    X = rng.normal(size=(n, d))
    G = -X
    radii = rng.normal(3, 0.4, (n, 1))
    directions = X[:, :2] / np.linalg.norm(X[:, :2], axis=1, keepdims=True)
    X[:, :2] = radii * directions
    G[:, :2] = (-(radii - 3) / 0.16 - 1 / radii) * directions
    return X, G


def logistic(n, d, rng):
    Z = rng.logistic(size=(n, d))
    return Z @ rotation(d), -np.tanh(Z / 2) @ rotation(d)


def gumbel(n, d, rng):
    Z = rng.gumbel(size=(n, d))
    return Z @ rotation(d), np.expm1(-Z) @ rotation(d)


def funnel(n, d, rng):
    Z = rng.normal(size=(n, d))
    spreads = np.exp(0.4 * Z[:, :1])
    first = -Z[:, :1] + 0.4 * np.sum(Z[:, 1:] ** 2 - 1, axis=1, keepdims=True)
    return np.c_[Z[:, :1], Z[:, 1:] * spreads], np.c_[first, -Z[:, 1:] / spreads]


def wave(n, d, rng):
    Z = rng.normal(size=(n, d))
    X, G = Z.copy(), -Z
    X[:, 1] = np.sin(2 * Z[:, 0]) + 0.4 * Z[:, 1]
    G[:, 1] = -Z[:, 1] / 0.4
    G[:, 0] += Z[:, 1] / 0.4 * 2 * np.cos(2 * Z[:, 0])
    return X @ rotation(d), G @ rotation(d)


def skewed(n, d, rng):
    X = rng.gamma(6, size=(n, d))
    return X, 5 / X - 1


MIXTURES = gaussian, two_gaussians, mixture
OTHERS = banana, student, ring, logistic, gumbel, funnel, wave, skewed
