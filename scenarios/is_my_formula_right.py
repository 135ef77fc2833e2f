"""Is my formula right? A derivation that forgets to clip the rebate at zero, and its repair."""

from occontrol.validation import Policy, validate

decisions = {"p": 141.35, "Q": 724.53, "psi": 4231.8}
derived = "110.47 * (1 - cosh(0.23623 * (t - 6.101))) + 159.74 * sinh(0.23623 * (t - 6.101))"
last = "87.376 + 7.915 * exp(0.10952 * (t - t2))"

for R2 in (derived, f"max(0, {derived})"):
    print(f"R2 = {R2}")
    print(validate("d1", Policy(decisions, {"R2": R2, "R1": last})), end="\n\n")
