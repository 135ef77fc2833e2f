"""Derive a model's optimality conditions and closed forms, and check each against its solution.

    tracing     the model as expression trees, from its parsed formulas
    algebra/    SymPy, in a process of its own, so that its time can be bounded
    checking    each formula against the numerical solution, by `validation.equations`
    document    the formulas that hold, as text, LaTeX, JSON and a policy file

The example is the numerical optimum at the given parameters. It decides which case of a model
the formulas are derived for. Money is profit or cost, whichever the objective counts.

This file imports nothing, so that the process of the algebra starts quickly.
"""
