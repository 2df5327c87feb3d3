"""From a patient's timeline to folds, and from probabilities to scores."""
