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
    "short_term_debt": ("DebtCurrent", "CurrentBorrowingsAndCurrentPortionOfNoncurrentBorrowings"),
    "long_term_debt": ("LongTermDebtNoncurrent", "LongTermDebtAndCapitalLeaseObligations", "LongtermBorrowings"),
    "intangible_assets": ("IntangibleAssetsNetIncludingGoodwill", "IntangibleAssetsAndGoodwill"),
    "equity": ("StockholdersEquityIncludingPortionAttributableToNoncontrollingInterest", "Equity"),
    "retained_earnings": ("RetainedEarningsAccumulatedDeficit", "RetainedEarnings"),
}

PARTS = {
    "short_term_debt": (
        ("LongTermDebtCurrent", "LongTermDebtAndCapitalLeaseObligationsCurrent", "CurrentPortionOfLongtermBorrowings"),
        ("ShortTermBorrowings", "CommercialPaper", "ShorttermBorrowings"),
    ),
    "intangible_assets": (
        ("Goodwill",),
        ("IntangibleAssetsNetExcludingGoodwill", "FiniteLivedIntangibleAssetsNet", "IntangibleAssetsOtherThanGoodwill"),
    ),
}
"""Where a report has no total, the item is the sum of the lines that it does have."""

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
    "depreciation": (
        "DepreciationDepletionAndAmortization",
        "DepreciationAmortizationAndAccretionNet",
        "DepreciationAndAmortization",
        "DepreciationAndAmortisationExpense",
        "Depreciation",
        "DepreciationExpense",
    ),
    "ebit": ("OperatingIncomeLoss", "ProfitLossFromOperatingActivities"),
    "interest_expense": ("InterestExpense", "InterestExpenseNonoperating", "InterestExpenseDebt", "FinanceCosts"),
    "net_income": ("NetIncomeLoss", "ProfitLossAttributableToOwnersOfParent", "ProfitLoss"),
}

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
    *(tag for lines in PARTS.values() for tags in lines for tag in tags),
    *(OWNERS_EQUITY, MINORITY_EQUITY, *TEMPORARY_EQUITY, *WHOLE_SHEET),
}
