# The academic market over 40 periods. Firms 1-3 pay to change their output, so they move in steps;
# firms 4 and 5 do not, and follow every swing. Firm 3 sits at its limit until that has grown enough.
name: evolving
time: 40
firms: 5
commodities: 3
demand:
  elasticity: [1.0, 0.9, 0.8]
  quantity: 5000
cost:
  per_unit: [9, 7, 3, 4, 2]
  scale: 5
  elasticity: [1.2, 1.1, 1.0, 0.9, 0.8]
  per_change: [[0.5, 0.5, 20], 1, 2, 0, 0]
initial: [47.8, 51.1, 51.3, 48.5, 43.5]
constraints:
  total: {use: 1, limit: [200, 250, 100, 200, 200]}
shifts:
  swings:
    target: demand.elasticity
    commodity: [commodity1, commodity2]
    cycle: {amplitude: 0.08, period: 20}
  substitutes: {target: demand.elasticity, commodity: commodity3, end: 35, ramp: 0.95}
  expansion: {target: constraints.total.limit, firm: firm3, end: 40, growth: 0.025}
