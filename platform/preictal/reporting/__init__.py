"""Results as HTML: the tables that the dashboard shows, and the report."""
