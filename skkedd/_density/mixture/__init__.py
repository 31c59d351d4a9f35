"""Mixtures of Gaussians: their values, marginals and conditionals, and their EM."""
