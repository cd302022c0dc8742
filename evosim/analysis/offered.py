"""The measures that `ds.evosim` offers as arrays: what each is called, and its kind of unit."""

from typing import NamedTuple


class Measure(NamedTuple):
    method: str
    long_name: str
    unit: str = ""


# By the name of the array.
MEASURES = {
    "share": Measure("shares", "market share"),
    "hhi": Measure("hhi", "Herfindahl-Hirschman index"),
    "markup": Measure("markups", "Lerner index"),
    "revenue": Measure("revenue", "revenue after taxes and tariffs", "money"),
    "cost": Measure("costs", "production cost, with any annuities and storage", "money"),
    "investment_cost": Measure("investment_costs", "annuities paid", "money"),
    "storage_cost": Measure("storage_costs", "storage cost", "money"),
    "transport_cost": Measure("transport_costs", "link charges and link prices paid", "money"),
    "consumption": Measure("consumption", "consumption", "quantity"),
    "net_trade": Measure("net_trade", "net exports", "quantity"),
    "congestion_rent": Measure("congestion_rents", "congestion rent", "money"),
    "tariff_revenue": Measure("tariff_revenue", "tariff revenue", "money"),
    "stood_still": Measure("stood_still", "output unchanged"),
}
