"""A number together with the digits to which it was printed."""

from dataclasses import dataclass

# A bare 0 or a dash stands for an exact zero, and is judged like a cell with this many decimals.
_ZERO_DECIMALS = 2
# The largest shares of a figure that are put down to a solver's error, and to truncation.
# The first widens `interval` toward 0, and the second away from it.
_DOUBTS = (0.005, 0.05)


@dataclass(frozen=True)
class Cell:
    """A printed figure, such as "11.32" or "4.0E+3"."""

    text: str

    @property
    def value(self) -> float:
        return float(self.text)

    @property
    def decimals(self) -> int:
        digits, _, exponent = self.text.upper().partition("E")
        decimals = len(digits.partition(".")[2]) - int(exponent or 0)
        return _ZERO_DECIMALS if self.text == "0" else decimals

    @property
    def unit(self) -> float:
        """One in its last digit."""
        return float(10.0**-self.decimals)

    @property
    def interval(self) -> tuple[float, float]:
        """The values that it may stand for.

        Rounding moves a figure by half a unit, and truncation by up to a whole one. Authors' own
        solvers are also often one off. Where a unit is a large share of the figure, that much doubt
        would hide real faults, so less is allowed.
        """
        size, half = abs(self.value), self.unit / 2
        below, above = (max(half, min(2 * half, share * size)) for share in _DOUBTS)
        low, high = size - below, size + above
        return (low, high) if self.value >= 0 else (-high, -low)

    def distance(self, value: float) -> float:
        """How far `value` lies from the cell, in units of its last digit; rounding gives ≤ 0.5."""
        return abs(value - self.value) * 10.0**self.decimals

    def matches(self, value: float) -> bool:
        """Whether `value` is within one unit of the last digit, since papers also truncate."""
        return self.distance(value) <= 1
