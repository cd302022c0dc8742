"""What all input goes through: text, YAML, single values, size limits and the list of faults."""
