# Five firms and three commodities: Tables 1-3 of Gfrerer, Outrata and Valdman, "On the application
# of the SCD semismooth* Newton method to variational inequalities of the second kind".
name: academic
time: 1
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
