# Full Newton steps, with no safeguard.
method: newton
