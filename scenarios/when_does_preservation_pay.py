"""When does preservation pay? Vary its efficiency, xi, under constant rebates (s1), and set each
result beside that of spending nothing."""

from occontrol import studies

scenario = studies.Scenario("s1")
without = scenario.changed(preservation=False).solve().profit
found = studies.sweep(scenario, {"xi": "0.0001:0.0004:7"}, workers=1)

print(f"Without preservation the profit is {without:.2f}.\n")
print("     xi     spent    profit   gain")
for row in found.rows:
    gain = max(row["profit"] / without - 1, 0)
    print(f"{row['varied']['xi']:.5f} {row['psi']:9.0f} {row['profit']:9.2f} {gain:6.1%}")
first = next(row for row in found.rows if row["profit"] > 1.0001 * without)
print(f"\nOf these values, xi = {first['varied']['xi']:g} is the first at which it pays.")
