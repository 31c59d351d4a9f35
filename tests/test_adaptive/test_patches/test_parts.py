"""Patches, their moments and their pilot, against scipy and plain numpy."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp
from scipy.stats import kstest, multivariate_normal

from skkedd._adaptive.patches.fit import row_hashes
from skkedd._adaptive.patches.large_table import find_pilot
from skkedd._adaptive.patches.layout import SplitTree
from skkedd._adaptive.patches.moments import Moments
from skkedd._data.boundary import Support
from skkedd._data.points import Points
from skkedd._density.mixture.components import (
    Components,
    MixedComponents,
    with_covariances,
)
from skkedd._density.mixture.conditioning import Condition, conditional_components
from skkedd._sums.execution import Execution
from skkedd._sums.multivariate.mixed import SparseLevels, TransitionKernel
from skkedd.kernels._bandwidth import Bandwidth

RNG = np.random.default_rng(0)
CENTRES = RNG.normal(size=(5, 3))
ROOTS = RNG.normal(size=(5, 3, 3))
COVARIANCES = ROOTS @ ROOTS.mT / 3 + 0.1 * np.eye(3)
WEIGHTS = RNG.dirichlet(np.ones(5))
QUERIES = RNG.normal(size=(7, 3))
TYPICAL = [Bandwidth(np.array([0.5, 1, 2])), Bandwidth.of_matrix(COVARIANCES[0])]


def patches(typical=TYPICAL[1], centres=CENTRES):
    like = Components(
        Points(centres, WEIGHTS, WEIGHTS), typical, Support(), Execution()
    )
    return with_covariances(like, COVARIANCES)


def log_terms(X, kept=(0, 1, 2), centres=CENTRES):
    kept = list(kept)
    normals = (
        multivariate_normal(centre[kept], covariance[np.ix_(kept, kept)])
        for centre, covariance in zip(centres, COVARIANCES, strict=True)
    )
    return np.log(WEIGHTS) + np.transpose([each.logpdf(X[:, kept]) for each in normals])


def naive(X, kept=(0, 1, 2), centres=CENTRES):
    return logsumexp(log_terms(X, kept, centres), axis=1)


@pytest.mark.parametrize("typical", TYPICAL)
def test_the_density_its_marginals_and_its_conditionals(typical):
    joint = patches(typical)
    assert_allclose(joint.log_density(QUERIES), naive(QUERIES))
    for kept in [2, 0], [1]:
        found = joint.marginal(kept).log_density(QUERIES[:, kept])
        assert_allclose(found, naive(QUERIES, kept))
    for given, kept in ([1], [2, 0]), ([2, 0], [1]):
        X = QUERIES.copy()
        X[:, given] = X[0, given]
        found = conditional_components(joint, Condition(given, X[0, given], kept))
        expected = naive(X) - naive(X, given)
        assert_allclose(found.components.log_density(X[:, kept]), expected)
        assert found.log_density == pytest.approx(naive(X, given)[0])


@pytest.mark.parametrize("typical", TYPICAL)
@pytest.mark.parametrize("lower", [(0, 0, 0), (1, 0, 0), (0, 1, 1), (2, 0, 1)])
def test_each_derivative_is_the_slope_of_the_one_below(typical, lower):
    joint = patches(typical)
    for k, step in enumerate(1e-5 * np.diag(typical.h)):
        higher = tuple(np.add(lower, np.arange(3) == k).tolist())
        ahead = joint.partials_at(QUERIES + step, [lower]).values()
        behind = joint.partials_at(QUERIES - step, [lower]).values()
        found = joint.partials_at(QUERIES, [higher]).values()
        assert_allclose(found, (ahead - behind) / 2e-5, atol=1e-7)


def test_far_patches_and_queries_keep_their_digits():
    centres = CENTRES + np.array([0, 0, 0, 1e9, -1e6])[:, None]
    X = np.vstack([centres + 0.5, [[1e12, 0, 0]]])
    found = patches(centres=centres).log_density(X)
    assert_allclose(found, naive(X, centres=centres), rtol=1e-5)


def test_draws_have_the_covariance_of_the_mixture(rng):
    offsets = CENTRES - WEIGHTS @ CENTRES
    expected = np.tensordot(WEIGHTS, COVARIANCES, 1) + offsets.T * WEIGHTS @ offsets
    assert_allclose(np.cov(patches().draw(100_000, rng).T), expected, atol=0.04)


def test_levels_and_gaps(rng):
    table = rng.dirichlet(np.ones(3), 5)
    shares = rng.dirichlet(np.ones(6))
    sparse = SparseLevels(shares, rng.integers(6, size=(5, 2)), np.full((5, 2), 0.3))
    dense = 0.4 * shares + 0.3 * np.eye(6)[sparse.levels].sum(axis=1)
    own = np.tile(np.arange(5)[:, None], 2)
    mixed = MixedComponents(
        patches(), own, (TransitionKernel(table[0], 0, table), sparse)
    )
    codes = np.c_[rng.integers(3, size=7), rng.integers(6, size=7)]
    X = np.c_[QUERIES, codes]
    X[:3, 1] = X[2:5, 0] = X[4:6, 4] = np.nan
    for row, (first, second), found in zip(X, codes, mixed.log_density(X), strict=True):
        kept = np.flatnonzero(~np.isnan(row[:3]))
        terms = np.exp(log_terms(np.tile(row, (2, 1)), kept)[0]) * table[:, first]
        terms *= 1 if np.isnan(row[4]) else dense[:, second]
        assert found == pytest.approx(np.log(terms.sum()))
    drawn = mixed.draw(50_000, rng)[:, 4].astype(int)
    assert_allclose(np.bincount(drawn) / 50_000, WEIGHTS @ dense, atol=0.01)
    assert_allclose(sparse.shares_of_draws(own[:, 1], WEIGHTS), WEIGHTS @ dense)
    assert_allclose(sparse.chance_of(np.arange(6) < 2, own[:, 1]), dense[:, :2].sum(1))


def test_moments_merge_exactly_and_far_from_the_origin(rng):
    Y = 1e8 + rng.normal(size=(300, 2))
    keys = rng.choice([3, 7, 20], 300)
    codes = rng.integers(4, size=(300, 1))
    weights = rng.random(300)
    parts = [
        Moments.of_rows(keys[rows], weights[rows], Y[rows], codes[rows], [4])
        for rows in np.split(np.arange(300), [1, 100])
    ]
    merged = Moments.merged(parts)
    assert_array_equal(merged.keys, [3, 7, 20])
    rows = keys == 7
    expected = np.cov(Y[rows].T, aweights=weights[rows], bias=True)
    assert_allclose(merged.covariances[1], expected, atol=1e-6)
    expected = np.bincount(codes[rows, 0], weights[rows])
    assert_allclose(merged.levels[0].toarray()[1], expected)


def test_a_tree_gives_each_cluster_a_leaf_however_small(rng):
    clusters = np.repeat(np.arange(4), [500, 300, 30, 1])
    Z = rng.normal(0, 0.01, (831, 4)) + 50 * np.eye(4)[clusters]
    tree = SplitTree.grown(Z, np.ones(831), 4)
    assert len(np.unique(np.c_[clusters, tree.leaves(Z)], axis=0)) == tree.n_leaves == 4
    assert SplitTree.grown(np.ones((9, 2)), np.ones(9), 4).n_leaves == 1


def test_lots_are_uniform_and_equal_for_equal_rows():
    lattice = np.indices((50, 50)).reshape(2, -1).T.astype(float)
    assert kstest(row_hashes(lattice), "uniform").pvalue > 0.01
    assert np.ptp(row_hashes(np.array([[0.0, np.nan], [-0.0, -np.nan]]))) == 0


def test_a_pilot_is_like_its_table_and_has_what_is_rare(small_pilots, rng):
    frame = pd.DataFrame({"x": rng.normal(size=40_000), "label": "common"})
    frame.loc[77, "label"] = "rare"
    counts = np.where(frame["x"] > 0, 9, 1)
    counts[5] = 20_000
    pilot = find_pilot(frame, counts, "auto", lambda table: ())
    assert 2000 <= len(pilot.X) <= 2005 and pilot.n == counts.sum()
    assert {77, frame["x"].idxmin(), frame["x"].idxmax()} <= set(pilot.X.index)
    expected = np.average(frame["x"], weights=counts)
    assert pilot.shares @ pilot.X["x"] == pytest.approx(expected, abs=0.05)
    assert pilot.shares.max() == pytest.approx(20_000 / counts.sum(), rel=0.1)
