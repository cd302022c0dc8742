"""The built-in configuration, installed as `evosim.conf`."""
