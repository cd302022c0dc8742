"""The `evosim` command. Only this package knows Hydra."""
