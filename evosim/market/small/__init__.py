"""A shortcut for small markets with structure: dense kernels that settle a period, or decline.

It is a pivoting method, which `path` describes, and not the paper's. `tables` defines its terms.
"""
