"""What a reader of PDs must be told about the data and the models behind them."""

from pdwatch.data.warehouse import Connection, scalar
from pdwatch.registry.unconfirmed import unconfirmed_notices
from pdwatch.registry.versions import Version, all_versions, in_force, starter_notices

SIMULATED = "The data is simulated: no firm, price or default in it is real."


def notices(con: Connection, versions: list[Version] | None = None) -> list[str]:
    """Return what a reader of these versions' PDs must be told, beginning with any unconfirmed change."""
    return [*unconfirmed_notices(con), *model_notices(con, versions)]


def model_notices(con: Connection, versions: list[Version] | None = None) -> list[str]:
    """Return the notices on the data and these versions; by default, on any that was ever published or will be."""
    if versions is None:
        used = set(con.execute("SELECT DISTINCT model, version FROM internal.standing_coverage").fetchall())
        current = in_force(con)
        versions = [one for one in all_versions(con) if one in current or (one.model, one.version) in used]
    simulated = scalar(con, "SELECT simulated FROM internal.workspace")
    return ([SIMULATED] if simulated else []) + starter_notices(versions)
