"""The XBRL tags behind each item, the preferred one first: US GAAP's, then those of IFRS."""

BALANCES = {
    "total_assets": ("Assets",),
    "current_assets": ("AssetsCurrent", "CurrentAssets"),
    "cash": ("CashAndCashEquivalentsAtCarryingValue", "CashAndDueFromBanks", "CashAndCashEquivalents", "Cash"),
    "marketable_securities": (
        "MarketableSecuritiesCurrent",
        "ShortTermInvestments",
        "AvailableForSaleSecuritiesCurrent",
        "AvailableForSaleSecuritiesDebtSecuritiesCurrent",
    ),
    "receivables": ("AccountsReceivableNetCurrent", "ReceivablesNetCurrent", "TradeAndOtherCurrentReceivables"),
    "inventory": ("InventoryNet", "Inventories"),
    "fixed_assets": ("PropertyPlantAndEquipmentNet", "PropertyPlantAndEquipment"),
    "total_liabilities": ("Liabilities",),
    "current_liabilities": ("LiabilitiesCurrent", "CurrentLiabilities"),
    "intangible_assets": ("IntangibleAssetsNetIncludingGoodwill", "IntangibleAssetsAndGoodwill"),
    "equity": ("StockholdersEquityIncludingPortionAttributableToNoncontrollingInterest", "Equity"),
    "retained_earnings": ("RetainedEarningsAccumulatedDeficit", "RetainedEarnings"),
}

INTANGIBLES = (
    ("Goodwill",),
    ("IntangibleAssetsNetExcludingGoodwill", "FiniteLivedIntangibleAssetsNet", "IntangibleAssetsOtherThanGoodwill"),
)
"""Like the other lists of lines, these add up to the item where a report has no total."""

CASH_WITH_RESTRICTED = "CashCashEquivalentsRestrictedCashAndRestrictedCashEquivalents"
RESTRICTED_CASH = ("RestrictedCashAndCashEquivalents", "RestrictedCash", "RestrictedCashCurrent")

SHORT_TERM_DEBT = ("DebtCurrent", "CurrentBorrowingsAndCurrentPortionOfNoncurrentBorrowings")
CURRENT_PART = (
    "LongTermDebtCurrent",
    "LongTermDebtAndCapitalLeaseObligationsCurrent",
    "CurrentPortionOfLongtermBorrowings",
)
SHORT_TERM_LINES = (
    (*CURRENT_PART, "ConvertibleDebtCurrent", "ConvertibleNotesPayableCurrent", "SeniorNotesCurrent"),
    ("ShortTermBorrowings", "NotesPayableCurrent", "CommercialPaper", "LinesOfCreditCurrent", "ShorttermBorrowings"),
)
LONG_TERM_DEBT = (
    "LongTermDebtNoncurrent",
    "LongTermDebtAndCapitalLeaseObligations",
    "LongTermNotesAndLoans",
    "LongtermBorrowings",
)
LONG_TERM_LINES = (
    ("ConvertibleDebtNoncurrent", "ConvertibleLongTermNotesPayable"),
    ("LongTermNotesPayable", "SeniorLongTermNotes"),
    ("LongTermLineOfCredit",),
    ("OtherLongTermDebtNoncurrent",),
)
LONG_TERM_WITH_CURRENT_PART, ALL_DEBT = "LongTermDebt", "DebtLongtermAndShorttermCombinedAmount"

OWNERS_EQUITY, MINORITY_EQUITY = "StockholdersEquity", "MinorityInterest"

TEMPORARY_EQUITY = (
    "TemporaryEquityCarryingAmountIncludingPortionAttributableToNoncontrollingInterests",
    "TemporaryEquityCarryingAmountAttributableToParent",
    "RedeemableNoncontrollingInterestEquityCarryingAmount",
)

WHOLE_SHEET = (
    "LiabilitiesAndStockholdersEquity",
    "EquityAndLiabilities",
    *BALANCES["total_liabilities"],
    *BALANCES["current_liabilities"],
)
"""One of these marks a balance sheet. Assets and equity alone also turn up in the notes, years later."""

FLOWS = {
    "sales": (
        "Revenues",
        "RevenuesNetOfInterestExpense",
        "RevenueFromContractWithCustomerExcludingAssessedTax",
        "RevenueFromContractWithCustomerIncludingAssessedTax",
        "SalesRevenueNet",
        "Revenue",
    ),
    "cost_of_goods_sold": ("CostOfRevenue", "CostOfGoodsAndServicesSold", "CostOfSales"),
    "gross_profit": ("GrossProfit",),
    "ebit": ("OperatingIncomeLoss", "ProfitLossFromOperatingActivities"),
    "interest_expense": ("InterestExpense", "InterestExpenseNonoperating", "InterestExpenseDebt", "FinanceCosts"),
    "net_income": ("NetIncomeLoss", "ProfitLossAttributableToOwnersOfParent", "ProfitLoss"),
}

DEPRECIATION_AND_AMORTISATION = (
    "DepreciationDepletionAndAmortization",
    "DepreciationAmortizationAndAccretionNet",
    "DepreciationAndAmortization",
    "DepreciationAndAmortisationExpense",
)
DEPRECIATION = ("Depreciation", "DepreciationExpense", "OtherDepreciationAndAmortization")
AMORTISATION = ("AmortizationOfIntangibleAssets", "AmortisationExpense")

PRETAX_INCOME = (
    "IncomeLossFromContinuingOperationsBeforeIncomeTaxesExtraordinaryItemsNoncontrollingInterest",
    "IncomeLossFromContinuingOperationsBeforeIncomeTaxesMinorityInterestAndIncomeLossFromEquityMethodInvestments",
    "ProfitLossBeforeTax",
)
NET_INTEREST_INCOME = "InterestIncomeExpenseNonoperatingNet"

PUBLIC_FLOAT = "EntityPublicFloat"
COVER_SHARES = "EntityCommonStockSharesOutstanding"
SHEET_SHARES = ("CommonStockSharesOutstanding", "NumberOfSharesOutstanding")
AVERAGE_SHARES = (
    "WeightedAverageNumberOfSharesOutstandingBasic",
    "WeightedAverageNumberOfShareOutstandingBasicAndDiluted",
    "WeightedAverageShares",
)

SHARE_TAGS = {COVER_SHARES, *SHEET_SHARES, *AVERAGE_SHARES}
MONEY_TAGS = {
    *(tag for tags in (*BALANCES.values(), *FLOWS.values()) for tag in tags),
    *(tag for tags in (*INTANGIBLES, *SHORT_TERM_LINES, *LONG_TERM_LINES) for tag in tags),
    *(CASH_WITH_RESTRICTED, *RESTRICTED_CASH, *SHORT_TERM_DEBT, *LONG_TERM_DEBT, LONG_TERM_WITH_CURRENT_PART, ALL_DEBT),
    *(*DEPRECIATION_AND_AMORTISATION, *DEPRECIATION, *AMORTISATION, *PRETAX_INCOME, NET_INTEREST_INCOME, PUBLIC_FLOAT),
    *(OWNERS_EQUITY, MINORITY_EQUITY, *TEMPORARY_EQUITY, *WHOLE_SHEET),
}
