"""What is inside signal files: the formats other than EDF, channels, and the wording of marks."""
