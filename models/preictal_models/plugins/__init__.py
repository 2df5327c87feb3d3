"""A user's own model: a plain `nn.Module` or scikit-learn estimator behind the `Model` interface."""
