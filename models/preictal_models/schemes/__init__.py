"""What is done around a network's training: ICA, active learning and contrastive pretraining."""
