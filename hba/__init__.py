"""The hybrid bat algorithm: global minimisation in a box, without derivatives.

After Dey, Chatterjee, Saha and Moon, Annals of Operations Research 279 (2019), section 5.
"""

from hba._adaptive import Adaptive
from hba._minimize import Result, minimize
from hba._published import Paper, Standard

__all__ = ["Adaptive", "Paper", "Result", "Standard", "minimize"]
