"""The usual other names of columns and of choices, separated by commas. Case and spacing don't matter."""

HEADINGS = {
    "firm_id": "obligor id, borrower id, company id, customer id, client id, counterparty id, entity id, issuer id, "
    "obligor number, borrower number, customer number, id, ticker, symbol, ticker symbol",
    "date": "as of, as of date, observation date",
    "available_on": "available from, filing date, filed, filed on, publication date, published on, release date",
    "firms.valid_from": "effective from, effective date",
    "firms.name": "company name, firm name, obligor name, borrower name, customer name, legal name",
    "firms.sic": "sic code",
    "firms.naics": "naics code",
    "firms.country": "country code",
    "firms.founded": "year founded, founded on, incorporation date",
    "firms.exited_on": "exit date",
    "statements.period_end": "period end date, period ending, period ended, statement date, balance sheet date, "
    "fiscal year end, fiscal period end, year end, fye",
    "statements.months": "period months, months in period, number of months",
    "statements.total_assets": "assets total",
    "statements.current_assets": "total current assets",
    "statements.cash": "cash and equivalents, cash and cash equivalents, cash equivalents and cash",
    "statements.marketable_securities": "short term investments",
    "statements.receivables": "accounts receivable, trade receivables, net receivables",
    "statements.inventory": "inventories",
    "statements.fixed_assets": "net fixed assets, ppe, net ppe, pp and e, property plant and equipment",
    "statements.intangible_assets": "intangibles",
    "statements.total_liabilities": "liabilities total",
    "statements.current_liabilities": "total current liabilities",
    "statements.short_term_debt": "st debt, short term borrowings",
    "statements.long_term_debt": "lt debt, long term borrowings",
    "statements.equity": "total equity, net worth, book equity, shareholders equity, stockholders equity, "
    "total shareholders equity, total stockholders equity",
    "statements.sales": "revenue, revenues, total revenue, total revenues, net sales, total sales, turnover",
    "statements.cost_of_goods_sold": "cogs, cost of sales, cost of revenue",
    "statements.depreciation": "depreciation and amortization, depreciation and amortisation, d and a",
    "statements.interest_expense": "interest expenses, finance costs",
    "statements.net_income": "net profit, net earnings, profit after tax",
    "prices.date": "trade date, price date",
    "prices.market_cap": "market capitalization, market capitalisation, market value, mkt cap, mcap, equity value",
    "prices.close": "close price, closing price",
    "prices.shares": "shares outstanding, outstanding shares, number of shares",
    "prices.total_return": "daily return",
    "prices.adj_close": "adjusted close, adjusted price",
    "macro.series": "series id, series name, indicator",
    "defaults.date": "default date, date of default, event date",
    "defaults.type": "default type, event type",
    "defaults.cured_on": "cure date, cured date",
    "ratings.date": "rating date",
    "ratings.agency": "rating agency",
    "ratings.rating": "credit rating, issuer rating, long term rating",
    "cds.date": "quote date, trade date",
    "cds.spread_bp": "spread, cds spread, cds, 5y spread, spread 5y, cds 5y",
    "exposures.portfolio": "portfolio name, book",
    "exposures.date": "snapshot date, reporting date, report date",
    "exposures.ead": "exposure, exposure at default",
    "exposures.lgd": "loss given default",
    "factors.z": "z score, cycle index, cycle z",
    "scores.model": "model name",
    "scores.firm_id": "obligor no, obligor key, borrower no, customer no, client number, counterparty number, "
    "cust id, cpty id, debtor id",
    "scores.date": "score date, scoring date, snapshot date, snapshot, reporting date, report date, reference date, "
    "ref date, cohort date, obs date, cut off date, snapshot month, reporting month",
    "scores.pd_1y": "edf, edf 1y, 1y edf, 1 year edf, edf1, pd, pd1, 1y pd, 1 year pd, pd 1 year, one year pd, "
    "pd 12m, 12m pd, probability of default",
    "scores.pd_5y": "pd5, 5y pd, 5 year pd, pd 5 year, five year pd",
    "scores.version": "model version",
    "scores.grade": "final grade, final rating, final rating grade, final risk grade, final risk rating, grade final, "
    "rating final, approved grade, approved rating, assigned grade, assigned rating, post override grade, "
    "post override rating, grade after override, rating after override, final orr",
    "scores.model_grade": "model rating, model rating grade, grade model, calculated grade, "
    "calculated rating, system grade, system rating, scorecard grade, scorecard rating, proposed grade, "
    "proposed rating, pre override grade, pre override rating, grade before override, rating before override, "
    "grade pre override, rating pre override, model orr",
    "scores.model_pd_1y": "model pd, pd model, model pd 12m, calculated pd, system pd, scorecard pd, "
    "pre override pd, pd pre override, pd before override",
    "scores.override_reason": "override reason code, override code, reason for override, override rationale, "
    "override justification, override category",
    "scores.segment": "business segment, customer segment, client segment, portfolio segment, rating segment, "
    "segment name",
    "scores.ead": "exposure at default, exposure, ead amount, exposure amount, total exposure",
    "scores.defaulted": "default flag 12m, default 12m, default 12m flag, 12m default, 12m default flag, "
    "defaulted 12m, default flag 1y, default 1y, 1y default, defaulted 1y, default within 12m, "
    "default within 12 months, defaulted within 12m, defaulted within 12 months, default in 12m, default next 12m, "
    "default in next 12 months, default next year, one year default, def 12m, def flag 12m, dflt 12m, bad 12m",
}
"""By `column`, or by `table.column`."""

LAST_RESORTS = {
    "firm_id": "firm, obligor, borrower, company, counterparty, issuer",
    "date": "month",
    "available_on": "publish date, published date, date published, date filed, filed date",
    "firms.name": "company, firm, obligor, borrower",
    "firms.sector": "gics sector, icb industry, nace, nace code, nace section, industry",
    "statements.period_end": "date, report date, reporting date, as of, as of date, end date, accounts date",
    "statements.total_assets": "assets",
    "statements.total_liabilities": "liabilities",
    "statements.ebit": "operating income, operating profit",
    "prices.close": "price",
    "prices.total_return": "return",
    "defaults.type": "event",
    "factors.sector": "industry",
    "factors.region": "country",
    "factors.factor": "index, value",
    "scores.firm_id": "customer, client",
    "scores.date": "rating date, period, cohort, month end, quarter end, year end",
    "scores.pd_1y": "final pd, pd final, assigned pd, approved pd, grade pd, rating pd, regulatory pd, obligor pd, "
    "predicted pd, estimated pd, post override pd, pd after override",
    "scores.grade": "rating, rating grade, rating class, internal rating, internal grade, risk grade, risk rating, "
    "risk class, credit grade, obligor grade, obligor rating, obligor risk rating, borrower rating, pd grade, orr",
    "scores.override_reason": "override type, override comment",
    "scores.segment": "portfolio, sub portfolio, business line, exposure class, asset class",
    "scores.ead": "balance, outstanding, outstanding balance, outstanding amount",
    "scores.defaulted": "default flag, default, default indicator, default ind, default yn, is default, def flag, "
    "dflt flag, bad flag, observed default",
}
"""Vaguer names, which count only where a file has no better one."""

YEARS = {"statements.period_end": "fiscal year, year, fy"}
"""Names that give no day, and so yield even to a vague name that does."""

CHOICES = {
    "bankruptcy": "bankrupt, bankruptcy filing, chapter 7, chapter 11, ch 7, ch 11, insolvency, insolvent, "
    "liquidation, receivership, administration",
    "missed_payment": "payment default, payment missed, missed interest, missed interest payment, missed principal, "
    "missed principal payment, non payment, failure to pay",
    "past_due_90": "90 days past due, 90 past due, past due 90 days, 90 dpd, dpd 90, 90 days overdue",
    "non_accrual": "non accruing, non accrual status",
    "charge_off": "charged off, write off, written off",
    "distressed_exchange": "distressed debt exchange, distressed restructuring, dde",
    "bailout": "bailed out, government bailout, government rescue",
    "technical": "technical default, covenant breach, covenant violation",
    "NR": "not rated, unrated",
    "WR": "wd, withdrawn, rating withdrawn",
}
