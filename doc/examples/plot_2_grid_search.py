"""
A grid search over selectors
============================

Selectors and numbers compete for the slope of the density of tumour radii. The score
is minus the held-out squared error, up to a constant, so higher is better.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import GridSearchCV, KFold

from skkedd import AMISE, UCV, KernelDensityDerivative, SheatherJones
from skkedd.plotting import DensityDerivativeDisplay

X = load_breast_cancer().data[:, [0]]
candidates = ["auto", UCV(), AMISE(), SheatherJones(), "silverman", 0.4, 3.0]
search = GridSearchCV(
    KernelDensityDerivative(1),
    {"bandwidth": candidates},
    cv=KFold(shuffle=True, random_state=0),
).fit(X)

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
scores = 1000 * search.cv_results_["mean_test_score"]
left.plot(scores, [str(candidate) for candidate in candidates], "o")
left.set(xlabel="Held-out score x 1,000", ylabel="Bandwidth")
DensityDerivativeDisplay.from_estimator(search.best_estimator_, band=True, ax=right)
right.set(xlabel="Mean radius", title=f"Best: {search.best_params_['bandwidth']}")
plt.show()
