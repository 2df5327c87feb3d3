"""Reading finished sweeps, from the ledgers or from MLflow."""
