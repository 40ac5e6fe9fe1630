"""What a user can say about how a file is to be read."""

import shlex
from dataclasses import dataclass

from pdwatch.errors import InputError

Pairs = tuple[tuple[str, str], ...]

DATE_ORDERS = ("dmy", "mdy", "ymd")
DECIMAL_MARKS = {"point": ".", "comma": ","}
PERCENT_COLUMNS = ("pd_1y", "pd_5y", "lgd", "total_return", "value", "spread_bp", "model_pd_1y")


class NeedsOption(InputError):
    """A refusal that options of `load` can settle, after which `load` prints the whole command to try next.

    `option` is written as in a shell, as by `flag`. What only the user can know is in angle brackets, and
    alternatives stand on either side of ` | `.
    """

    def __init__(self, message: str, option: str = "") -> None:
        super().__init__(message)
        self.option = option


def flag(name: str, *sides: str) -> str:
    """Return an option as it is typed: `flag("map", "Loan Balance", "ead")` is `--map 'Loan Balance=ead'`."""
    return f"--{name} {shlex.quote('='.join(sides))}"


@dataclass(frozen=True, kw_only=True)
class Hints:
    """What a file does not say for itself."""

    date_order: str | None = None
    decimal: str | None = None
    percent: tuple[str, ...] = ()
    model: str | None = None
    skip_bad_rows: bool = False
    columns: Pairs = ()
    """The column for each heading, from the settings, the layout and --map."""
    values: Pairs = ()
    """The value of each column that the file lacks, from the layout and --set."""
    series: Pairs = ()
    """The macro series for each heading, from --map."""
    encoding: str | None = None
    firm_ids: Pairs = ()
    master_scale: tuple[tuple[str, float], ...] = ()
    """Each grade's one-year PD, from the settings, for scores that have only a grade."""


NO_HINTS = Hints()
