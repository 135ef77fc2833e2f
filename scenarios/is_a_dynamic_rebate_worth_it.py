"""Is a dynamic rebate worth it? Compare the best rebate path (d1) with the best constant rebates
(s1) as the purchase cost rises."""

from occontrol import studies

found = studies.sweep(studies.Scenario(), {"c": [25, 40, 55]}, models=["d1", "s1"], workers=1)

print("cost c   dynamic   constant   gain")
for dynamic, constant in zip(found.rows[::2], found.rows[1::2], strict=True):
    cost, high, low = dynamic["varied"]["c"], dynamic["profit"], constant["profit"]
    print(f"{cost:6g} {high:9.2f} {low:10.2f} {high / low - 1:6.1%}")
