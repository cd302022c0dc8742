"""Results for people: plots, the report and exported tables."""
