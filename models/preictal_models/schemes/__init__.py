"""What some papers do around their networks: shared model families, active learning, pretraining, explanations."""
