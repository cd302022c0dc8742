"""Numbers as people read them."""

import math


def rounded(value: float) -> str:
    """Three significant digits, or all those before the point: 0.0123, 12.3 and 12,345."""
    if math.isnan(value):
        return ""
    plain = 999.5 <= abs(value) < 1e10
    return (f"{value:,.0f}" if plain else f"{value + 0:.3g}").replace("-", "−")


def signed(value: float) -> str:
    return f"+{rounded(value)}" if value > 0 else rounded(value)


def percent(share: float) -> str:
    return (f"{100 * share:,.0f}" if abs(share) >= 0.0995 else f"{100 * share + 0:.2g}") + "%"


def amount(value: float, unit: str) -> str:
    return f"{rounded(value)} {unit}".rstrip()
