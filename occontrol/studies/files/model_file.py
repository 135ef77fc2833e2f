"""Model files: a cycle stated in TOML. docs/model-files.md is the reference."""

from collections import Counter
from os import PathLike
from typing import Any

from occontrol.errors import InputError, unknown_name
from occontrol.inventory.consistency import HORIZONS, OBJECTIVES, Keys, ModelError
from occontrol.inventory.cycle import (
    Cycle,
    Leader,
    Objective,
    Regime,
    State,
)
from occontrol.io.numbers import to_number
from occontrol.io.toml_file import TomlFile, read_toml
from occontrol.studies.files.model_file_tables import lookup_table
from occontrol.studies.files.model_file_values import KINDS, ValueReader

NAMED = ("parameters", "decisions", "helpers", "states", "totals")  # tables that define names
TABLES = (*NAMED, "search", "tables", "cycle", "objective", "leader")
POLICY_KEYS = ("policy", "claims", "equations", "notation", "table")  # may follow any model
CONSTANT = ("cycles", "length", "discount", "initial_stock", "cycle_cost", "cycle_revenue")
RUNNING = ("decay", "running_cost")  # of [cycle], and of a regime
SHARED = ("demand", "supply", "revenue")  # of a regime, with a default in [cycle]
ENDS = ("until", "until_time", "duration")
START = ("initial_stock", "start_cost", "start_revenue")
CYCLE_KEYS = ("objective", "horizon", *CONSTANT, *RUNNING, *SHARED, "constraints", "regimes")
REGIME_TABLES = ("controls", "rates", "initial_states", "helpers", "totals")
REGIME_KEYS = ("name", *ENDS, *START, *SHARED, *RUNNING, *REGIME_TABLES, "constraints")
STATE_KEYS = ("initial", "rate", "bounds", "final")
SENSES = ("maximise", "minimise", "maximize", "minimize")
LONGEST_MEANING = 60  # characters
MAX_REGIMES = 200  # far beyond any published model, and still solved within minutes


def load_model(path: str | PathLike[str]) -> Cycle:
    """Read a model file.

    Args:
        path: A TOML file with a [cycle] or an [objective].

    Returns:
        The model, for `inventory.solve` or a `Scenario`.

    Raises:
        InputError: If the file cannot be read or has a mistake. The message gives its position.
    """
    return cycle_of(read_toml(path))


def is_model(file: TomlFile) -> bool:
    """Whether a file states a model of its own."""
    return "cycle" in file.data or isinstance(file.data.get("objective"), dict)


def cycle_of(file: TomlFile) -> Cycle:
    return _Reader(file).cycle()


class _Reader(ValueReader):
    def __init__(self, file: TomlFile) -> None:
        self.file = file
        self.table((), (*TABLES, "format", *POLICY_KEYS))
        if "objective" in file.data and not isinstance(file.data["objective"], dict):
            with file.at("objective"):
                raise InputError(
                    'objective = "profit" or "cost" belongs under [cycle]. For a formula, '
                    'write [objective] and under it maximise = "..." or minimise = "..."'
                )
        if not is_model(file):
            raise InputError(f"{file.path} is no model file: it has no [cycle] and no [objective]")
        regimes = self.table(("cycle",), CYCLE_KEYS).get("regimes", [])
        with file.at("cycle", "regimes"):
            if not isinstance(regimes, list) or ("cycle" in file.data and not regimes):
                raise InputError("a cycle needs one or more regimes, each under [[cycle.regimes]]")
            if len(regimes) > MAX_REGIMES:
                raise InputError(f"{len(regimes)} regimes are more than the limit of {MAX_REGIMES}")
        self.regimes: list[Keys] = [("cycle", "regimes", k) for k in range(len(regimes))]
        self.table(("leader",), ("decisions", *SENSES, "constraints"))
        self.defining: list[Keys] = [*((table,) for table in NAMED), ("leader", "decisions")]
        for keys in self.regimes:
            self.table(keys, REGIME_KEYS)
            self.defining += [(*keys, table) for table in ("controls", "helpers", "totals")]
        # Every name in the file is known to every formula. Whether it has a meaning at that
        # place is settled when the formula is evaluated, with a better message.
        self.names = ["t", "I", "D", "T", "clock", "gain"] if regimes else []
        self.names += [f"{stem}{k + 1}" for k in range(len(regimes)) for stem in "tI"]
        self.names += [name for keys in self.defining for name in self.table(keys)]
        self.tables = {name: lookup_table(file, name) for name in self.table(("tables",))}
        for name in self.tables.keys() & self.names:
            with file.at("tables", name):
                raise InputError(f"'{name}' names both a lookup table and a quantity; rename one")

    def aim(self, key: str) -> dict[str, Any]:
        """The formula and the constraints under [objective] or [leader]."""
        senses = [sense for sense in SENSES if sense in self.table((key,))]
        with self.file.at(key, *senses[1:2]):
            if len(senses) != 1:
                raise InputError('give one formula, as maximise = "..." or as minimise = "..."')
        return {
            senses[0].replace("z", "s"): self.formula((key, senses[0])),
            "constraints": self.constraints((key, "constraints")),
        }

    def choice(self, key: str, known: tuple[str, ...]) -> dict[str, str]:
        value = self.get(("cycle", key))
        if value is None:
            return {}
        with self.file.at("cycle", key):
            if str(value).strip().lower() not in known:
                raise InputError(unknown_name(key, str(value), known))
        return {key: value.strip().lower()}

    def state(self, keys: Keys) -> State:
        table = self.table(keys, STATE_KEYS)
        with self.file.at(*keys):
            if "initial" not in table:
                raise InputError("a state needs its value at the start of the cycle: initial = ...")
            rates = [self.table((*regime, "rates")) for regime in self.regimes]
            if "rate" not in table and not any(keys[-1] in own for own in rates):
                raise InputError('a state needs its time derivative: rate = "..."')
        return State(
            initial=self.formula((*keys, "initial")),
            rate=self.formula((*keys, "rate"), 0.0),
            bounds=self.bounds((*keys, "bounds")) if "bounds" in table else (None, None),
            final=self.formula((*keys, "final")),
        )

    def regime(self, keys: Keys) -> Regime:
        for table in ("rates", "initial_states"):
            self.table((*keys, table), self.table(("states",)))
        own = self.table(keys)
        with self.file.at(*keys):
            if not any(
                "demand" in table or "supply" in table for table in (own, self.get(("cycle",)))
            ):
                raise InputError('a regime needs a demand or a supply; write demand = "0" for none')
            if "until_time" in own and "duration" in own:
                raise InputError("it has both until_time and duration; keep one")
        return Regime(
            name=str(own.get("name", "")),
            **{key: self.formula((*keys, key)) for key in ENDS + START + RUNNING if key in own},
            **{
                key: self.formula((*keys, key), self.formula(("cycle", key), 0.0)) for key in SHARED
            },
            controls=self.ranges((*keys, "controls")),
            rates=self.formulas((*keys, "rates")),
            initial_states=self.formulas((*keys, "initial_states")),
            helpers=self.formulas((*keys, "helpers")),
            totals=self.formulas((*keys, "totals")),
            constraints=self.constraints((*keys, "constraints")),
        )

    def meanings(self) -> dict[str, str]:
        """The comment on the line of each name, if it is short enough for a table."""
        places = [(*keys, name) for keys in self.defining for name in self.table(keys)]
        lines = Counter(self.file.position(*keys)[0] for keys in places)
        alone = (keys for keys in places if lines[self.file.position(*keys)[0]] == 1)
        comments = {str(keys[-1]): self.file.comment(*keys) for keys in alone}
        return {name: text for name, text in comments.items() if 0 < len(text) <= LONGEST_MEANING}

    def cycle(self) -> Cycle:
        parameters = {}
        for name, value in self.table(("parameters",)).items():
            with self.file.at("parameters", name):
                if isinstance(value, str) and any(
                    letter.isalpha() and letter not in "eE" for letter in value
                ):
                    raise InputError(
                        f"{value!r} is not a number; a formula belongs under [helpers]"
                    )
                parameters[name] = to_number(value)
        given = [key for key in CONSTANT + RUNNING if key in self.table(("cycle",))]
        parts = {key: self.formula(("cycle", key)) for key in given}
        parts |= self.choice("objective", OBJECTIVES) | self.choice("horizon", HORIZONS)
        parts |= {
            "decisions": self.decisions(("decisions",)),
            "search": self.ranges(("search",)),
            "helpers": self.formulas(("helpers",)),
            "totals": self.formulas(("totals",)),
            "states": {name: self.state(("states", name)) for name in self.table(("states",))},
            "constraints": self.constraints(("cycle", "constraints")),
            "meanings": self.meanings(),
            "regimes": [self.regime(keys) for keys in self.regimes],
        }
        if "objective" in self.file.data:
            self.table(("objective",), (*SENSES, "constraints"))
            parts["goal"] = Objective(**self.aim("objective"))
        if "leader" in self.file.data:
            with self.file.at("leader"):
                decisions = self.decisions(("leader", "decisions"))
                parts["leader"] = Leader(decisions=decisions, **self.aim("leader"))
        try:
            return Cycle(parameters=parameters, **parts)
        except ModelError as error:
            own_table = error.keys[0] in TABLES and error.keys[0] != "objective"
            keys = error.keys if own_table else ("cycle", *error.keys)
            raise self.file.located(error, *keys) from None

    def misplaced(self, key: str, keys: Keys) -> str | None:
        if key in SENSES:
            return f"'{key}' belongs under the heading [objective] or [leader]"
        if key in KINDS:
            return f"'{key}' is a kind of decision: under [decisions] write n = {{ {key} = [...] }}"
        if key in TABLES and keys and key != "objective":
            return f"'{key}' has a heading of its own: write [{key}]"
        if key in CYCLE_KEYS:
            return f"'{key}' belongs under [cycle], above the first [[cycle.regimes]]"
        return f"'{key}' belongs under a [[cycle.regimes]]" if key in REGIME_KEYS else None
