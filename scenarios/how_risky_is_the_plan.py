"""How risky is the plan? Keep the best constant-rebate plan (s1) while demand and decay turn out
otherwise, and see what it earns and what knowing the truth would have been worth."""

from occontrol import studies

uncertain = {"a": "normal:10%", "theta1": "triangular:0.08:0.10:0.14"}
# Few draws, so that this runs in a moment. Take some hundreds before you rely on the figures.
found = studies.monte_carlo(studies.Scenario("s1"), uncertain, draws=12, workers=1)

profit, regret = found.summary["fixed_plan"], found.summary["regret"]
print(f"Planned profit: {found.plan['profit']:.0f}")
print(f"With the plan fixed: {profit['mean']:.0f} ± {profit['standard_error']:.0f} on average,")
print(f"  and from {profit['min']:.0f} to {profit['max']:.0f} in {found.summary['counted']} draws")
print(f"Re-optimising would add {regret['mean']:.1f} on average, and at most {regret['max']:.1f}")
print(f"Outcomes: {found.summary['outcomes']}")
