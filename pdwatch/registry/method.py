"""The revision of the method, which each run records beside the version of the code."""

METHOD_CHANGES = {
    2: (
        "Bad prices, market values and statements are mended or left out, and listed in data_queries.",
        "A firm that loses its price is booked at no better than its last market PD for twelve months.",
        "A supplied factor, where one is loaded, stands in until a sector's listed firms give 60 months.",
        "Each month has a call list.",
        "Each PD has a one-year and a five-year implied rating.",
        "Scores with grades and default flags are rated by those grades, and backtested on those flags.",
        "Firms that left the book do not count as lost, and old exposures or an old risk-free rate are a finding.",
        "A PD from annual accounts is flagged if there are newer interim ones, and queried if they give another.",
        "Grades, segments and overrides have tests of relative calibration, of order and of ranking.",
        "The PSI of a starter or an outside model is against the book's own past, and a market PD's sets no status.",
        "The PSI measures size in the model's own currency, and that of a growth rate alone is amber at worst.",
        "PDs that have narrowed are amber, and a segment is amber only beyond chance.",
        "The accuracy ratio at five years is amber at worst.",
        "A confirmed override is booked in place of the model's PD.",
        "No cohort from before the stated start of the defaults is tested.",
    ),
}
"""What each revision changed. A new one is due whenever the same inputs, settings and models would give other
figures. Wording is no part of it."""

METHOD_REVISION = max(METHOD_CHANGES)


def changes_since(revision: int) -> list[str]:
    """Return a sentence for each change of method after that revision."""
    return [change for number, changes in METHOD_CHANGES.items() if number > revision for change in changes]
