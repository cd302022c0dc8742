"""The tuned kernels for the paper's market: no owners, caps or linear demand."""
