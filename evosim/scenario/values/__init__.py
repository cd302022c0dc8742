"""Every way to write a key's value (numbers, names, labelled arrays, random draws), as arrays."""
