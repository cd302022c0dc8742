"""Test problems from the literature, with the figures published for them.

`source` is where the published figures were seen. `production`, `price`, `shared_price` and
`leader_profit` were computed by a general solver, apart from this project's code.
"""

from dataclasses import dataclass, field


@dataclass
class Case:
    scenario: dict
    production: list
    price: float
    published: list = field(default_factory=list)  # the outputs, or else the leader's profit
    precision: float = 0.0  # how far the published figures are from the exact ones
    source: str = ""
    shared_price: list = field(default_factory=list)
    leader_profit: float | None = None


def market(demand, per_unit, scale=None, elasticity=1, **rest):
    cost = {"per_unit": per_unit, "scale": scale, "elasticity": elasticity}
    return {"firms": len(per_unit), "initial": 0, "demand": demand, "cost": cost, **rest}


def line(intercept, slope):
    return {"form": "linear", "intercept": intercept, "slope": slope}


def five_firms(**rest):
    """Murphy, Sherali and Soyster's oligopoly."""
    demand = {"elasticity": 1.1, "quantity": 5000}
    return market(demand, [10, 8, 6, 4, 2], 5, [1.2, 1.1, 1, 0.9, 0.8], **rest)


def gnash(elasticity):
    scale = [5, 5 ** (1 / 1.1), 5, 5 ** (1 / 0.9), 5 ** (1 / 0.8)]
    demand = {"elasticity": elasticity, "quantity": 5000}
    return market(demand, [10, 8, 6, 4, 2], scale, [1.2, 1, 1, 1, 1], capacity=150, leader="firm1")


def six_plants(owner, **rest):
    per_unit = [0.55, 0.81, 0.62, 1.25, 0.78, 1.35]
    capacity = [21000, 16000, 17000, 22000, 18000, 14000]
    return market(line(2.5, 1 / 60000), per_unit, capacity=capacity, owner=list(owner), **rest)


def henderson_quandt(**rest):
    return market(line(100, 0.5), [5, 0], {"firm2": 1}, **rest)


GNE_PROBLEMS, MAC_MPEC = "andrespty/GNEProblems", "blegat/MacMPEC.jl"
TEXTBOOK = "a textbook example, second-hand"
CASES = {
    "mss5_cournot": Case(
        five_firms(),
        [36.932511, 41.818142, 43.706579, 42.65924, 39.178953],
        18.300581,
        [36.912, 41.842, 43.705, 42.665, 39.182],
        0.024,
        GNE_PROBLEMS,
    ),
    "compecon_alpha0.625": Case(
        market({"elasticity": 1.6, "quantity": 1}, [0, 0], [1 / 0.6, 1.25]),
        [0.839568, 0.688796],
        0.767111,
        [0.8396, 0.6888],
        5e-5,
        TEXTBOOK,
    ),
    "A15": Case(
        market(
            line(378.4, 2),
            [2, 1.75, 1, 3.25, 3, 3],
            [25, 1 / 0.035, 8, 1 / 0.0166, 20, 20],
            capacity=[80, 80, 50, 55, 30, 40],
            owner=list("abbccc"),
        ),
        [46.661622, 32.15403, 15.003129, 22.10719, 12.339587, 12.339587],
        97.189709,
        [46.661507, 32.152939, 15.004195, 22.104858, 12.340766, 12.340766],
        2.4e-3,
        GNE_PROBLEMS,
    ),
    "A16_P75": Case(
        five_firms(shared={"cap": {"use": 1, "limit": 75}}),
        [10.403848, 13.035883, 15.407391, 17.38155, 18.771328],
        45.509164,
        [10.403965, 13.035817, 15.407354, 17.381556, 18.771308],
        1.2e-4,
        GNE_PROBLEMS,
        shared_price=[27.928565],
    ),
    "A16_P100": Case(
        five_firms(shared={"cap": {"use": 1, "limit": 100}}),
        [14.050086, 17.798385, 20.90719, 23.111434, 24.132906],
        35.036296,
        [14.050088, 17.798379, 20.907187, 23.111429, 24.132916],
        2e-5,
        GNE_PROBLEMS,
        shared_price=[18.195672],
    ),
    "river_basin": Case(
        market(
            line(3, 0.01),
            [0.1, 0.12, 0.15],
            [50, 10, 50],
            shared={
                "station1": {"use": [3.25, 1.25, 4.125], "limit": 100},
                "station2": {"use": [2.2915, 1.5625, 2.8125], "limit": 100},
            },
        ),
        [21.144796, 16.027853, 2.725963],
        2.601014,
        [21.146, 16.027, 2.724],
        2e-3,
        "cran/GNE",
        shared_price=[0.57436, 0],
    ),
    "gabriel_price_takers": Case(
        six_plants("aabbcc", conduct=0), [21000, 16000, 17000, 3000, 18000, 0], 1.25
    ),
    "gabriel_cournot": Case(six_plants("aabbcc"), [21000, 12200, 17000, 0, 18000, 0], 1.363333),
    "gabriel_cartel": Case(six_plants("aaaaaa"), [21000, 0, 17000, 0, 13600, 0], 1.64),
    "gnash10": Case(
        gnash(1.0),
        [47.035954, 34.853506, 46.414312, 61.377394, 81.483096],
        18.439008,
        [230.823],
        5e-4,
        MAC_MPEC,
        leader_profit=230.823207,
    ),
    "gnash11": Case(
        gnash(1.1),
        [34.9942, 28.546536, 39.476306, 53.636682, 72.713261],
        16.472625,
        [129.912],
        5e-4,
        MAC_MPEC,
        leader_profit=129.911924,
    ),
    "gnash12": Case(
        gnash(1.3),
        [18.133225, 19.151074, 29.065047, 41.907245, 59.243081],
        13.63269,
        [36.9331],
        5e-5,
        MAC_MPEC,
        leader_profit=36.933107,
    ),
    "krawczyk_uryasev_duopoly": Case(
        market(line(20, 1), [4, 4]), [5.333333] * 2, 9.333333, [16 / 3] * 2, 1e-8, "cran/GNE"
    ),
    "henderson_quandt_cournot": Case(henderson_quandt(), [80, 30], 45, [80, 30], 1e-7, TEXTBOOK),
    "henderson_quandt_stackelberg": Case(
        henderson_quandt(leader="firm1"),
        [93.333333, 26.666667],
        40,
        [93.33333, 26.667],
        5e-4,
        "ShenglongZhou/BOLIB",
        leader_profit=3266.666667,
    ),
}
