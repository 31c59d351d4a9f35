"""
The paper: kernels
==================

Figure 1: the first derivative of the Gaussian kernel, and its convolution with itself.
"""

import matplotlib.pyplot as plt

from skkedd.plotting import KernelDisplay

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
KernelDisplay.from_kernel("gaussian", 1, ax=left)
KernelDisplay.from_kernel("gaussian", 1, convolution=True, ax=right)
plt.show()
