"""The tables and documents that users write: CSV, spreadsheets and YAML."""
