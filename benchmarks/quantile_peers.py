"""Other regressors of quantiles. Each takes frames and returns (rows, quantiles)."""

import numpy as np
import pandas as pd
from scipy.stats import norm
from sklearn.impute import SimpleImputer
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler


def as_numbers(train, test):
    """One-hot labels, and medians with an indicator where a number is missing."""
    both = pd.get_dummies(pd.concat([train, test]), dtype=float).to_numpy(float)
    imputer = SimpleImputer(strategy="median", add_indicator=True)
    return np.split(imputer.fit(both[: len(train)]).transform(both), [len(train)])


def forest(train, y, test, levels):
    from quantile_forest import RandomForestQuantileRegressor

    train, test = as_numbers(train, test)
    model = RandomForestQuantileRegressor(
        min_samples_leaf=5, max_samples_leaf=None, random_state=0
    )
    return model.fit(train, y).predict(test, quantiles=list(levels))


def ngboost(train, y, test, levels):
    from ngboost import NGBRegressor

    train, test = as_numbers(train, test)
    model = NGBRegressor(early_stopping_rounds=30, verbose=False, random_state=0)
    model.fit(train, (y - y.mean()) / y.std())
    found = model.pred_dist(test, max_iter=model.best_val_loss_itr + 1).params
    standard = found["loc"][:, None] + np.outer(found["scale"], norm.ppf(levels))
    return y.mean() + y.std() * standard


def lightgbm(train, y, test, levels):
    from lightgbm import LGBMRegressor

    train, test = (X.set_axis(range(X.shape[1]), axis=1) for X in (train, test))
    found = [
        LGBMRegressor(objective="quantile", alpha=level, n_jobs=1, verbose=-1)
        .fit(train, y)
        .predict(test)
        for level in levels
    ]
    return np.sort(np.transpose(found), axis=1)


def linear(train, y, test, levels):
    """Ridge regression, plus the quantiles of its residuals."""
    train, test = as_numbers(train, test)
    model = make_pipeline(StandardScaler(), RidgeCV(np.logspace(-3, 3, 13)))
    residuals = y - model.fit(train, y).predict(train)
    return model.predict(test)[:, None] + np.quantile(residuals, levels)


PEERS = {
    "quantile forest": forest,
    "NGBoost": ngboost,
    "LightGBM": lightgbm,
    "linear model": linear,
}
