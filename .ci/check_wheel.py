"""The main job, from an installed skkedd without matplotlib."""

from importlib.resources import files
from importlib.util import find_spec

from sklearn.datasets import load_wine

import skkedd

assert "site-packages" in skkedd.__file__
assert files(skkedd).joinpath("py.typed").is_file()
assert find_spec("matplotlib") is None

flavanoids = load_wine().data[:, [6]]
slope = skkedd.KernelDensityDerivative(1).fit(flavanoids)
assert abs(slope.evaluate(slope.modes())).max() < 1e-6
try:
    skkedd.plotting.DensityDerivativeDisplay.from_estimator(slope)
except ImportError as error:
    assert "pip install matplotlib" in str(error)
else:
    raise AssertionError("A plot without matplotlib must say what to install.")
print("The installed package works; modes:", slope.modes())
