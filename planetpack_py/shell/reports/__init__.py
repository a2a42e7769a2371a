"""An analysis's result as a report, JSON, a table and figures."""
