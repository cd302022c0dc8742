"""A component that nobody listed cannot be passed over, nor declared so that it would be."""

import pytest

from evosim.market import catalogue, support
from evosim.market.declaration import FIRMS, SPENT, CashFlow, Component, Result

RESULTS = (Result("levied", (), "levied"),)


def levy(on):
    return (CashFlow("levy", FIRMS, SPENT, on, lambda book: 5 * book["production"]),)


@pytest.mark.parametrize("switch", [{"always": True}, {"switches": ("tax.rate",)}])
def test_it_is_unsupported_whatever_switches_it_on(monkeypatch, switch):
    component = Component("levy", results=RESULTS, cash_flows=levy("levied"), **switch)
    assert support.unsupported({"tax.rate": 0.1}) == []
    monkeypatch.setattr(support, "_OTHER_COMPONENTS", [component])
    assert support.unsupported({"tax.rate": 0.1}) == ["levy"]


@pytest.mark.parametrize(
    ("component", "said"),
    [
        (Component("levy", results=RESULTS, cash_flows=levy("tax.rate")), "no declared variable"),
        (Component("levy", cash_flows=levy("production"), always=True), "needs a result"),
        (Component("levy", results=(Result("price", (), "price"),)), "price is declared twice"),
        (Component("tax", results=RESULTS), "tax is declared twice"),
    ],
)
def test_a_mistaken_declaration_is_named(monkeypatch, component, said):
    monkeypatch.setattr(catalogue, "COMPONENTS", (*catalogue.COMPONENTS, component))
    monkeypatch.setattr(catalogue, "CASH_FLOWS", component.cash_flows)
    (mistake,) = catalogue._mistakes()
    assert said in mistake
