"""A checked derivation, as text, as LaTeX, as JSON and as the equations of a policy file."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from occontrol.derivation.messages import Abbreviation, Claim, Math, Part, Remark, Sentence
from occontrol.io.latex import latex_text
from occontrol.io.toml_file import toml_line

FORMAT = 1
_PREAMBLE = r"""\documentclass[a4paper]{article}
\usepackage[margin=25mm]{geometry}
\usepackage{amsmath}
\setlength{\parindent}{0pt}
\setlength{\parskip}{5pt}
\raggedright
% Mathematics that TeX may fold after a plus or a minus, with a number in the right margin.
\newcommand{\folded}[2][]{\par\nopagebreak{\leftskip=2em\rightskip=3em plus 1fil\hangindent=2em
  \lineskiplimit=4pt\lineskip=4pt\leavevmode\rlap{\makebox[\dimexpr\linewidth-2em][r]{#1}}%
  $\displaystyle #2$\par}}
\begin{document}
"""


@dataclass(frozen=True)
class Derived:
    """A claim that held at each of `plans` plans, with at most the relative `error`.

    `abbreviations` are those that no earlier formula uses. `alike` says that the formula
    just before it has the same conditions.
    """

    number: int
    claim: Claim
    abbreviations: tuple[Abbreviation, ...]
    error: float
    plans: int
    alike: bool = False

    @property
    def label(self) -> str:
        return f"eq. {self.number}"

    @property
    def lead(self) -> Sentence:
        """The words that introduce it."""
        claim, pieces = self.claim, list[str | Math]()
        if self.alike and len(claim.when) > 1:
            pieces.append(", on the same conditions")
        for k, condition in enumerate(() if pieces else claim.when):
            pieces += [
                ", if " if k == 0 else " and " if k == len(claim.when) - 1 else ", ",
                condition,
            ]
        return f"{claim.about[0].upper()}{claim.about[1:]}", *pieces, ":"

    def lines(self, form: str) -> Iterator[str]:
        """The equation, then the definition of each new abbreviation, as "text" or "latex"."""
        pairs = [(self.claim.of, self.claim.formula)]
        pairs += [(x.symbol, x.body) for x in self.abbreviations if not x.kind]
        return (f"{getattr(left, form)} = {getattr(right, form)}" for left, right in pairs)

    def entry(self) -> dict[str, Any]:
        """Its keys under [[equations]]."""
        claim = self.claim
        found: dict[str, Any] = {"label": self.label, "of": claim.of.formula}
        found |= {} if claim.regime is None else {"regime": claim.regime + 1}
        found |= {"formula": claim.formula.formula, "at": claim.at}
        return found | ({"when": [x.formula for x in claim.when]} if claim.when else {})


@dataclass(frozen=True, repr=False)
class Derivation:
    """A model's conditions of optimality and its closed forms. Printing it gives them as text.

    Attributes:
        title: The model's name.
        finished: False if the algebra was stopped by its time limit.
    """

    title: str
    _items: tuple[Derived | Remark, ...]
    finished: bool

    @property
    def _derived(self) -> list[Derived]:
        return [item for item in self._items if isinstance(item, Derived)]

    @property
    def equations(self) -> list[dict[str, Any]]:
        """Each formula with its keys for a policy file, its `section`, what it is `about`, its
        `text` and `latex`, and the largest relative `error` at the `plans` that tested it."""
        return [
            x.entry()
            | {"section": x.claim.part.value, "about": x.claim.about}
            | {form: next(x.lines(form)) for form in ("text", "latex")}
            | {"error": x.error, "plans": x.plans}
            for x in self._derived
        ]

    @property
    def notation(self) -> dict[str, Any]:
        """The abbreviations that the formulas use, as under [notation] in a policy file."""
        found: dict[str, Any] = {}
        for own in (own for item in self._derived for own in item.abbreviations):
            place = {} if own.regime is None else {"regime": own.regime + 1}
            found[own.symbol.formula] = (
                {own.kind: own.body.formula, **place} if own.kind else own.body.formula
            )
        return found

    @property
    def omissions(self) -> list[str]:
        """Sentences on what has no closed form, and on formulas that failed their check."""
        return [_text(x.sentence) for x in self._items if isinstance(x, Remark) and x.omission]

    @property
    def summary(self) -> str:
        """How many formulas there are, and how they were checked."""
        derived = self._derived
        if not derived:
            return "No formula was derived."
        counts = sorted({item.plans for item in derived})
        plans = f"{counts[0]} to {counts[-1]}" if len(counts) > 1 else str(counts[0])
        return (
            f"Each of these {len(derived)} formulas agrees with the numerical solution, at {plans} "
            "plans with varied decisions and parameters."
        )

    def _sections(self) -> Iterator[tuple[Part, Iterator[Derived | Remark]]]:
        return groupby(self._items, lambda x: x.part if isinstance(x, Remark) else x.claim.part)

    def text(self, width: int = 100) -> str:
        """The derivation for a terminal of `width` columns."""

        def folded(line: str, first: str = "", rest: str = "") -> str:
            options: dict[str, Any] = {"break_on_hyphens": False, "break_long_words": False}
            return textwrap.fill(
                line, width, initial_indent=first, subsequent_indent=rest, **options
            )

        lines = [folded(f"{self.title}. {self.summary}")]
        for part, items in self._sections():
            lines += ["", part.value, "-" * len(part.value)]
            for item in items:
                if isinstance(item, Remark):
                    lines.append(folded(_text(item.sentence)))
                    continue
                lines.append(folded(_text(item.lead)))
                for k, line in enumerate(item.lines("text")):
                    margin = f"({item.number})" if k == 0 else "where" if k == 1 else ""
                    lines.append(folded(line, f"{margin:>7} ", " " * 12))
        return "\n".join(lines)

    def latex(self) -> str:
        """The derivation as a LaTeX document, which needs only amsmath and geometry."""
        lines = [rf"\section*{{{latex_text(self.title)}}}", latex_text(self.summary)]
        for part, items in self._sections():
            lines.append(rf"\subsection*{{{part.value}}}")
            for item in items:
                if isinstance(item, Remark):
                    lines.append(_latex(item.sentence))
                    continue
                first, *definitions = item.lines("latex")
                block = [_latex(item.lead), rf"\folded[({item.number})]{{{first}}}"]
                block += ["where"] if definitions else []
                lines.append("\n".join(block + [rf"\folded{{{line}}}" for line in definitions]))
        return _PREAMBLE + "\n\n".join([*lines, "\\end{document}\n"])

    def toml(self) -> str:
        """The [notation] and the [[equations]] of a policy file."""
        lines = ["[notation]", *(toml_line(*pair) for pair in self.notation.items())]
        blocks = ["\n".join(lines)] if self.notation else []
        for item in self._derived:
            heading = [f"# {item.lead[0]}", "[[equations]]"]
            blocks.append("\n".join(heading + [toml_line(*pair) for pair in item.entry().items()]))
        return "\n\n".join(blocks) + "\n"

    def to_dict(self) -> dict[str, Any]:
        """Plain values for strict JSON."""
        names = ("finished", "equations", "notation", "omissions")
        return {"format": FORMAT} | {name: getattr(self, name) for name in names}

    def __repr__(self) -> str:
        return self.text()


def _text(sentence: Sentence) -> str:
    return "".join(x if isinstance(x, str) else x.text for x in sentence)


def _latex(sentence: Sentence) -> str:
    # latex_text drops the spaces at the ends of a text, so marks stand in for the mathematics.
    maths = (f"${x.latex}$" for x in sentence if isinstance(x, Math))
    words = latex_text("".join(x if isinstance(x, str) else "\ue000" for x in sentence))
    return "".join(next(maths) if char == "\ue000" else char for char in words)
