"""Seizure models behind one interface, their shared layers and their training schemes.

Internal to Preictal: a user's own model is a plain `nn.Module` or scikit-learn estimator.
"""

__all__: list[str] = []
