"""Tell the rows of a list of items from its totals, averages, group headings and footnotes.

A row whose label is only a word such as "Subtotal" is a summary. One whose label has other words
too, or that has no label, is a summary only if its figures are sums or means of other rows. So
"Dairy Total" is skipped, and the yoghurt "Total 0%" is kept.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from occontrol.io.tables import vocabulary
from occontrol.io.tables.vocabulary import AVERAGE, FILLER, OTHER_STATISTIC, TOTAL, words

# A summary may be saved as it is shown. A sum then keeps a few digits, and a mean as few as two.
_SUM_ROUNDING, _MEAN_ROUNDING = 1e-3, 2e-2
_STATISTIC = TOTAL | AVERAGE | OTHER_STATISTIC
_FOOTNOTE_MARK = re.compile(r"[*†‡¹²³©]|[(\[]?\d[)\]]\s")

SUMMARY, HEADING = "totals or averages", "headings or footnotes"


class Entry(NamedTuple):
    """The features of a row by which it is classified."""

    label: str  # its name, if it has one
    texts: Sequence[str]  # its cells of free text, the label included
    figures: Mapping[str, float]
    has_inputs: bool  # whether some cell that changes a result is filled
    aggregates: bool  # whether a formula in it sums or averages its own column
    after_gap: bool  # whether an empty line comes before it


@dataclass
class _Group:
    """The running statistics of each column over some rows."""

    sums: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    counts: dict[str, int] = field(default_factory=lambda: defaultdict(int))
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    size: int = 0

    @classmethod
    def of(cls, entries: Iterable[Entry]) -> "_Group":
        group = cls()
        for entry in entries:
            group.add(entry)
        return group

    def add(self, entry: Entry) -> None:
        self.size += 1
        for name, x in entry.figures.items():
            self.sums[name] += x
            self.counts[name] += 1
            low, high = self.ranges.get(name, (x, x))
            self.ranges[name] = min(low, x), max(high, x)

    def readings(self, entry: Entry) -> set[str]:
        """How the entry's figures relate to this group's: "same", "sum", "mean", "between" or
        "other". The set is empty if it has no figures."""
        return {self._reading(name, x) for name, x in entry.figures.items()}

    def _reading(self, name: str, x: float) -> str:
        if name not in self.ranges:
            return "other"
        (low, high), total = self.ranges[name], self.sums[name]
        if math.isclose(x, low) and math.isclose(x, high):
            return "same"
        if math.isclose(x, total, rel_tol=_SUM_ROUNDING):
            return "sum"
        last_digit = 10.0 ** -len(f"{x:.12f}".rstrip("0").partition(".")[2])
        error = x - total / self.counts[name]
        # Within half a unit of the last digit; a mean that is just halfway rounds up.
        if -0.499 < error / last_digit < 0.501 and abs(error) <= _MEAN_ROUNDING * abs(x):
            return "mean"
        return "between" if low <= x <= high else "other"  # as a weighted mean is


def final_total(entries: Sequence[Entry]) -> list[str | None]:
    """As `classify`, for a table that may end in a labelled row of sums and has no other extras."""
    *above, last = entries
    found = _Group.of(above).readings(last) if _only_statistics(last) else set()
    return [*(None for _ in above), SUMMARY if found and found <= {"sum", "same"} else None]


def classify(entries: Sequence[Entry]) -> list[str | None]:
    """For each row SUMMARY, HEADING, or None if it is an item."""
    has_inputs = any(entry.has_inputs for entry in entries)
    kinds = [
        SUMMARY if _only_statistics(entry) else HEADING if has_inputs and _is_text(entry) else None
        for entry in entries
    ]
    named = 2 * sum(bool(entry.label) for entry in entries) > len(entries)
    # A summary follows its rows or, less often, leads them.
    for downwards in (True, False):
        for at in list(_summaries_after(entries, kinds, downwards, named)):
            kinds[at] = SUMMARY
    items = [at for at, kind in enumerate(kinds) if kind is None]
    if named:
        for at in _leading_sums([entries[at] for at in items]):
            kinds[items[at]] = SUMMARY
    items = [at for at in items if kinds[at] is None]
    if items and _ends_in_sums([entries[at] for at in items]):
        kinds[items[-1]] = SUMMARY
    return kinds


def is_footnote(text: str) -> bool:
    """Whether text starts as a footnote does, with a mark or with a word such as "Source"."""
    return bool(_FOOTNOTE_MARK.match(text)) or set(words(text)[:1]) & vocabulary.FOOTNOTE != set()


def _only_statistics(entry: Entry) -> bool:
    """Whether the row is called "Total", "Sous-total" or the like, and nothing else."""
    found = words(entry.label or " ".join(entry.texts))
    named = bool(_STATISTIC.intersection(found)) or found in vocabulary.TOTAL_PHRASES
    return named and all(word in _STATISTIC or word in FILLER for word in found)


def _is_text(entry: Entry) -> bool:
    if entry.has_inputs or vocabulary.BASE_CASE.intersection(words(entry.label)):
        return False
    return len(entry.texts) <= 1 or is_footnote(entry.texts[0])


def _summaries_after(
    entries: Sequence[Entry], kinds: Sequence[str | None], downwards: bool, named: bool
) -> Iterator[int]:
    """The rows that summarise some of those above them or, if not `downwards`, below them."""
    order = range(len(entries))[:: 1 if downwards else -1]
    everything, block, heading, closed = _Group(), _Group(), "", False
    # The rows of each category, supplier and so on, and those under each heading.
    by_text: dict[frozenset[str], _Group] = defaultdict(_Group)
    for before, at in pairwise([order[0], *order]):
        entry = entries[at]
        # Above its rows, a summary with a name of its own must name their group.
        nearby = (block, everything) if downwards or not entry.label else ()
        if kinds[at] is None and _summarises(entry, nearby, by_text, named):
            yield at
        elif kinds[at] is None:
            if closed or entries[max(before, at)].after_gap:
                block, closed = _Group(), False
            shared = {heading, *entry.texts} - {"", entry.label}
            for group in (everything, block, *(by_text[frozenset(words(x))] for x in shared)):
                group.add(entry)
            continue
        closed = True
        if kinds[at] == HEADING and downwards:
            heading = " ".join(entry.texts)


def _summarises(
    entry: Entry, groups: Iterable[_Group], by_text: Mapping[frozenset[str], _Group], named: bool
) -> bool:
    # The word may also stand beside the name, as in the cells "Total" and "12 products".
    beside = [text for text in entry.texts if not entry.label or _STATISTIC.issuperset(words(text))]
    found = frozenset(words(vocabulary.split_compounds(" ".join([entry.label, *beside]))))
    unlabelled = named and FILLER.issuperset(words(entry.label))
    if not (unlabelled or found & (TOTAL | AVERAGE)):
        return False
    if entry.aggregates:
        return True
    own = by_text.get(found - _STATISTIC) or by_text.get(found - _STATISTIC - FILLER)
    for group in filter(None, (own, *groups)):
        readings = group.readings(entry)
        # A weighted mean may stand beside a sum, where the label leaves no doubt.
        allowed = {"sum", "mean", "same", "between" if unlabelled or group is own else ""}
        telling = {"sum", "mean"} if unlabelled or found & AVERAGE else {"sum"}
        if readings & {"sum"} and readings <= allowed:
            return True
        if readings & telling and readings <= {"mean", "same"}:
            return True
        if group is own and group.size == 1 and readings == {"same"} and found & _STATISTIC:
            return True
    return False


def _leading_sums(items: Sequence[Entry]) -> list[int]:
    """The heads of groups, if all rows fall into groups that open with their sums.

    A pivot table is laid out so, and labels each sum with the group's name alone.
    """
    heads, group = [0], _Group()
    for at in range(1, len(items)):
        if group.size and group.readings(items[heads[-1]]) <= {"sum", "same"}:
            heads, group = [*heads, at], _Group()
        else:
            group.add(items[at])
    if len(heads) < 2 or 2 * len(heads) >= len(items) or len(items[0].figures) < 2:
        return []
    return heads if group.readings(items[heads[-1]]) <= {"sum", "same"} else []


def _ends_in_sums(items: Sequence[Entry]) -> bool:
    """Whether the last row, whatever it is called, has the sums of two columns or more."""
    *above, last = items
    if len(above) < (3 if last.label else 2):  # one of a few products may be the sum by chance
        return False
    steps = (
        {round(b.figures.get(name, 0) - a.figures.get(name, 0), 9) for a, b in pairwise(items)}
        for name in last.figures
    )
    is_series = any(len(step) == 1 for step in steps)  # as 1, 2, 3, whose 3 is no total
    several = len(last.figures) > 1 and not is_series
    if last.aggregates and not last.label:
        return True
    return several and _Group.of(above).readings(last) == {"sum"}
