"""Draws a month's overrides beside the models' PDs."""

import pandas as pd

from pdwatch.dashboards import blocks as b
from pdwatch.dashboards.view import View
from pdwatch.data.overrides import overrides_of_run
from pdwatch.data.selected_firms import overridden_firms
from pdwatch.data.warehouse import reading
from pdwatch.registry.overrides import NOTICE_MONTHS, ended_overrides, is_expiring


def overrides_sections(view: View) -> list[b.Section]:
    """Draw the overrides of the chosen firms that are booked, about to expire or ended, if there are any."""
    chosen, before = view.selection, view.in_month(view.month - 1).run_id
    firms = overridden_firms(chosen, before)
    if not firms:
        return []
    with reading(chosen.folder) as con:
        booked = [row for row in overrides_of_run(con, chosen.run_id) if row["firm_id"] in firms]
        ended = [row for row in ended_overrides(con, chosen.run_id, before) if row["firm_id"] in firms]
    expiring = [row for row in booked if is_expiring(row["until"], chosen.as_of)]
    said = f"Overrides booked: {len(booked):,}. About to expire, within {NOTICE_MONTHS} months: {len(expiring):,}."
    said += f" Ended since last month: {len(ended):,}."
    firm = [b.firm("firm_id", "firm"), b.phrase("name")]
    figures = [b.percent("pd_1y", "PD"), b.text("rating"), b.percent("model_pd_1y", "model's PD")]
    figures.append(b.month("until", "last month"))
    decided = [b.text("proposed_by"), b.text("confirmed_by"), b.sentence("reason")]
    blocks: list[b.Block] = [
        b.Table("Overrides about to expire", pd.DataFrame(expiring), [*firm, *figures]),
        b.Table("Overrides that ended", pd.DataFrame(ended), [firm[0], b.text("why")]),
        b.Table("Overrides", pd.DataFrame(booked), [*firm, *figures, *decided]),
    ]
    return [b.Section("Which PDs are overrides?", said, blocks)]
