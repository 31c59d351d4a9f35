import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import fit, mixture
from scipy.stats import poisson
from sklearn.datasets import load_wine, make_blobs, make_moons
from sklearn.metrics import adjusted_rand_score

from skkedd import BandwidthWarning, ModeClustering
from skkedd._tables.clustering.neighbours import _log_likelihood_ratio


@pytest.mark.slow
@pytest.mark.parametrize(("n", "d"), [(300, 2), (6000, 2), (400, 3)])
def test_two_groups_in_columns_of_unlike_scale(n, d):
    X, groups = make_blobs(
        [n * 2 // 3, n // 3], centers=[[0] * d, [4] * d], random_state=0
    )
    X[:, 1] *= 100
    clustering = ModeClustering().fit(X)
    assert len(clustering.cluster_centers_) == 2
    assert np.mean(clustering.labels_ == groups) > 0.98
    assert_array_equal(clustering.predict(X[:300]), clustering.labels_[:300])


@pytest.mark.slow
def test_labels_agree_with_plain_mean_shift(rng):
    X, h = rng.normal(size=(200, 2)), 0.3
    ends = X.copy()
    for _ in range(600):
        kernel = np.exp(-np.sum((ends[:, None] - X) ** 2, axis=2) / (2 * h * h))
        ends = kernel @ X / kernel.sum(axis=1, keepdims=True)
    clustering = ModeClustering(h, min_cluster_size=1).fit(X)
    agree = (
        np.abs(clustering.cluster_centers_[clustering.labels_] - ends).max(axis=1)
        < 1e-5
    )
    assert (
        agree.mean() > 0.97
    )  # paths run on a lattice, so a point on a ridge may differ

    estimator = fit(X, bandwidth=h)
    modes = estimator.modes(level=None)
    assert_allclose(modes, np.unique(clustering.cluster_centers_, axis=0), atol=1e-7)
    assert np.abs(estimator.log_density_gradient(modes)).max() < 1e-7
    assert np.linalg.eigvalsh(estimator.hessian(modes)).max() < 0


def test_strays_join_their_neighbours():
    X, groups = make_blobs(200, centers=[[0, 0], [10, 0]], random_state=0)
    X, groups = (
        np.vstack([X, [[-9, 0], [19, 3], [19, 3.1]]]),
        np.append(groups, [0, 1, 1]),
    )
    assert adjusted_rand_score(ModeClustering(0.8).fit_predict(X), groups) == 1
    assert len(ModeClustering(0.8, min_cluster_size=1).fit(X).cluster_centers_) == 4


def test_weights_count_towards_a_clusters_size():
    X = np.append(np.linspace(-1, 1, 30), [10, 10.1, 20, 20.1, 20.2, 20.3])[:, None]
    counts = np.repeat([1, 40, 1], [30, 2, 4])
    clustering = ModeClustering(0.8, min_cluster_size=5).fit(X, sample_weight=counts)
    assert_array_equal(clustering.labels_, np.repeat([1, 0], [30, 6]))


def test_a_saddle_is_no_mode():
    X = np.array([[-1.0, 0]] * 10 + [[0.0, 0]] + [[1.0, 0]] * 10)
    assert len(fit(X, bandwidth=0.6).modes(level=None)) == 2


def test_one_feature_and_zero_weights():
    x = mixture(400)
    assert_allclose(
        np.sort(ModeClustering(0.3).fit(x[:, None]).cluster_centers_[:, 0]),
        fit(x, bandwidth=0.3).modes(level=None),
    )
    weighted = ModeClustering(0.4).fit(x[:, None], sample_weight=x > 0.5)
    assert_array_equal(weighted.labels_, np.zeros(400))


def test_modes_of_several_features_need_the_gaussian():
    with pytest.raises(ValueError, match="kernel='gaussian'"):
        fit(np.eye(3), 0, "triweight", 1).modes(level=None)


@pytest.mark.parametrize("seed", [0, 3])
def test_blobs_in_many_features(seed):
    X, groups = make_blobs(300, 20, centers=4, random_state=seed)
    assert adjusted_rand_score(ModeClustering().fit_predict(X), groups) == 1


@pytest.mark.slow
@pytest.mark.parametrize("d", [1, 2, 10, 100])
@pytest.mark.parametrize("correlation", [0, 0.99, 0.999])
def test_a_normal_cloud_is_one_cluster(d, correlation, rng):
    shared, own = rng.normal(size=(400, 1)), rng.normal(size=(400, d))
    X = correlation**0.5 * shared + (1 - correlation) ** 0.5 * own
    assert not ModeClustering().fit_predict(X).any()


def test_indicator_and_constant_columns(rng):
    groups = rng.integers(0, 3, 600)
    X = np.c_[np.eye(3)[groups], np.full(600, 7.0)]
    clustering = ModeClustering().fit(X)
    assert_allclose(clustering.cluster_centers_[clustering.labels_], X, atol=1e-6)
    assert not ModeClustering().fit_predict(np.ones((9, 2))).any()


def test_rounding_and_repeated_rows_make_no_clusters(rng):
    X = rng.normal(size=(2000, 2))
    assert not ModeClustering().fit_predict(np.round(1.5 * X)).any()
    assert not ModeClustering().fit_predict(np.repeat(X[:200], 8, axis=0)).any()


def test_curved_clusters_in_any_units_and_after_pickling():
    X, groups = make_moons(600, noise=0.07, random_state=1)
    clustering = pickle.loads(pickle.dumps(ModeClustering().fit(X)))
    assert adjusted_rand_score(clustering.predict(X), groups) > 0.98
    assert_array_equal(
        ModeClustering().fit_predict(X * [1e-6, 1e6] + 5), clustering.labels_
    )


def test_the_borders_on_one_feature_are_the_significant_antimodes(rng):
    x = np.append(rng.normal(0, 0.5, 500), rng.gamma(9, 0.7, 300))
    estimator = fit(x, 1, bandwidth="amise")
    (border,) = estimator.antimodes(level=0.95)
    clustering = ModeClustering("amise").fit(x[:, None])
    assert_array_equal(clustering.predict([[border - 1e-6], [border + 1e-6]]), [0, 1])
    assert_array_equal(clustering.labels_, x > border)


def test_a_scale_that_isolates_every_row_warns(rng, capsys):
    with pytest.warns(BandwidthWarning, match="No usable scale"):
        ModeClustering(verbose=1).fit(rng.normal(size=(3, 5)))
    assert "cluster(s)" in capsys.readouterr().out


@pytest.mark.slow
def test_a_thin_normal_cloud_is_not_cut_at_a_chance_gap(rng):
    clouds = (
        rng.normal(size=(300, 1)) + 0.03 * rng.normal(size=(300, 10)) for _ in range(20)
    )
    assert not any(ModeClustering().fit_predict(X).any() for X in clouds)


def test_groups_that_only_a_line_through_them_shows():
    X, cultivars = load_wine(return_X_y=True)
    assert adjusted_rand_score(ModeClustering().fit_predict(X), cultivars) > 0.7


@pytest.mark.parametrize("d", [2, 10])
def test_a_thin_cloud_with_heavy_tails_is_not_cut_either(d):
    rng = np.random.default_rng([0, d, 300])
    X = 0.999**0.5 * rng.normal(size=(300, 1)) + 0.001**0.5 * rng.normal(size=(300, d))
    X /= np.sqrt(rng.chisquare(5, (300, 1)))
    assert not ModeClustering().fit_predict(X).any()


def test_each_centre_lies_in_its_own_cluster():
    rng = np.random.default_rng(1)
    X = np.c_[rng.normal(size=(400, 4)), rng.random((400, 2)) < 0.35]
    clustering = ModeClustering().fit(X)
    assert_array_equal(clustering.predict(clustering.cluster_centers_), np.arange(4))


@pytest.mark.parametrize(
    ("d", "n_moved", "gap"), [(6, 200, 50), (6, 200, 8), (30, 200, 8), (6, 30, 10)]
)
def test_a_gap_in_one_column_is_found(d, n_moved, gap, rng):
    X = rng.normal(size=(400, d))
    X[:n_moved, 0] += gap
    groups = np.arange(400) < n_moved
    assert adjusted_rand_score(ModeClustering().fit_predict(X), groups) > 0.98


@pytest.mark.parametrize("sizes", [(1000, 1000, 1000), (200, 200, 1500)])
def test_clusters_of_unlike_scales_are_all_found(sizes, rng):
    groups = np.repeat([0, 1, 2], sizes)
    centres = np.array([[0, 0], [12, 0], [300, 300]])
    spreads = np.array([[1], [1], [40]])
    X = rng.normal(centres[groups], spreads[groups])
    assert adjusted_rand_score(ModeClustering().fit_predict(X), groups) > 0.99


def test_two_small_grids_far_apart():
    grid = np.argwhere(np.ones((3, 3)))
    labels = ModeClustering().fit_predict(np.r_[grid, grid + np.array([50, 2])])
    assert adjusted_rand_score(labels, np.repeat([0, 1], 9)) == 1


@pytest.mark.slow
@pytest.mark.parametrize("counts", [[500] * 5, [900, 70, 300], range(100, 500, 50)])
def test_the_colours_of_a_palette_are_clusters(counts, rng):
    groups = np.repeat(np.arange(len(counts)), counts)
    X = rng.integers(256, size=(len(counts), 3))[groups]
    assert adjusted_rand_score(ModeClustering().fit_predict(X), groups) == 1


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["random", "poisson"])
def test_flat_and_counted_clouds_stay_whole(kind, rng):
    draw = rng.random if kind == "random" else partial(rng.poisson, 4)
    clouds = [draw(size=(500, d)) for d in (2, 3, 10) for _ in range(5)]
    assert sum(ModeClustering().fit_predict(X).any() for X in clouds) <= 1


def test_many_small_blobs(rng):
    centres = 6.0 * np.argwhere(np.ones((6, 5)))
    groups = np.repeat(np.arange(30), 80)
    X = rng.normal(centres[groups])
    assert adjusted_rand_score(ModeClustering().fit_predict(X), groups) > 0.95


def test_spirals_are_not_cut_where_they_thin(rng):
    groups = np.repeat([0, 1, 2], 1500)
    radii = np.sqrt(rng.uniform(1, 60, 4500))
    points = radii * np.exp(1j * (radii + 2 * np.pi * groups / 3))
    X = rng.normal(np.c_[points.real, points.imag], 0.08)
    assert adjusted_rand_score(ModeClustering().fit_predict(X), groups) > 0.99


def test_columns_in_one_unit_keep_their_shape(rng):
    X = rng.normal(size=(600, 2)) * [3, 1]
    assert np.ptp(ModeClustering().fit(X).bandwidth_) == 0
    assert np.ptp(ModeClustering().fit(X * [10, 1]).bandwidth_) > 0


def test_the_ratio_of_a_valley_is_the_least_poisson_deviance():
    def deviance(count, ratio):
        return poisson.logpmf(count, count) - poisson.logpmf(count, count * ratio)

    # 200 rows at four times the density of the pass, which has 20.
    expected = min(
        deviance(200, t / 4) + deviance(20, t) for t in np.linspace(1, 4, 99)
    )
    found = _log_likelihood_ratio(np.full(200, np.log(4)), 20)
    assert found == pytest.approx(expected, rel=0.01)
