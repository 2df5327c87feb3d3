"""The workspace on disk, and the ledger from which a sweep resumes."""
