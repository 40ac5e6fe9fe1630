"""Model versions, the ledger of decisions, and their mirror in MLflow."""
