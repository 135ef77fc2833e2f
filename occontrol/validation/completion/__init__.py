"""Complete a policy that is given as papers print it.

Papers give t1 and T where a model decides Q, and print no path at all in a sensitivity table. Each
decision or open end that is missing is solved for, from the other figures and from the model's
equalities. Where no control is given, the path is the best one at the decisions.
"""

from occontrol.validation.completion.policy import completed

__all__ = ["completed"]
