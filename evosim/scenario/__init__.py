"""From files and mappings to validated arrays, period by period."""
