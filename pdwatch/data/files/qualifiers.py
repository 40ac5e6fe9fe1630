"""Declares the columns that are not stored but change what a row means, and what each of their values does."""

from dataclasses import dataclass

from pdwatch.data.files.headings import CURRENCY_CODES
from pdwatch.data.files.words import FALSE_WORDS, TRUE_WORDS
from pdwatch.data.tables import (
    CDS,
    DEFAULTS,
    EXPOSURES,
    MACRO,
    PRICES,
    RATINGS,
    SCORES,
    STATEMENT_ITEMS,
    STATEMENTS,
    Table,
)

HUNDREDTHS = {"gbx": "gbp", "pence": "gbp", "zac": "zar", "zax": "zar", "ila": "ils", "usx": "usd"}
"""The currency of each code for a hundredth of one, in which some exchanges quote."""


@dataclass(frozen=True)
class Meaning:
    """What some values of a qualifying column do to their rows. By default the rows are kept as they are."""

    values: str
    """A pattern for the whole cell, in small letters and with spaces for punctuation."""
    kept: bool = True
    rank: int = 0
    """Of rows that are about the same thing, only those of the lowest rank are kept."""
    months: int | None = None
    """The length of the period, or 0 if it is a part of a year that does not say which."""
    power: int = 0
    """The power of ten by which the row's amounts are multiplied."""


@dataclass(frozen=True)
class Qualifier:
    """A kind of column. A value with none of its meanings refuses the file, as do two values for one key."""

    what: str
    tables: tuple[Table, ...]
    headings: str
    """A pattern for the whole heading, in small letters and digits alone."""
    meanings: tuple[Meaning, ...] = (Meaning(".*"),)
    """The first that fits a value counts."""
    vague_headings: str = ""
    """These may be about something else. They count only where some value has an effect."""
    telling: str = ""
    """A pattern for values that give the column away under any heading, if its first rows have no others."""
    wanted: str = ""
    """The rows that the table is for, or that it prefers."""
    among: tuple[str, ...] = ()
    """The columns that say which rows compete by rank, if they are not the table's key."""
    scales: tuple[str, ...] = ()
    """The columns that a power applies to, if they are not the table's money."""
    unclear: tuple[str, ...] = ()
    """The columns that a power may or may not be meant for, so that it refuses a file that has them."""


def _has(words: str) -> str:
    return rf"(.* )?({words})( .*)?"


def _multiple(power: int, short: str, words: str) -> Meaning:
    """Return the meaning of `millions`, `EUR m`, `mEUR` and `1,000,000`, or of their like."""
    figures = rf"(x ?)?1( ?0){{{power}}}"
    return Meaning(rf"{_has(words)}|({_MONEY})? ?({short})|({short}) ?({_MONEY})|{figures}", power=power)


def _span(years: int) -> tuple[Meaning, ...]:
    """Return the meanings of a tenor or horizon, of which only this many years are kept."""
    return (
        Meaning(rf"|p?0?{years} ?({_YEARS})?|{12 * years} ?(m|mo|months?)?"),
        Meaning(rf"p?\d{{1,3}}( \d\d?)? ?({_YEARS}|m|mo|months?)?|lifetime|spot", kept=False),
    )


_ANY = Meaning(".*")
_YEARS = "y|yrs?|years?|j|jahre?|ans?|años?"
_YES, _NO = "|".join(TRUE_WORDS), "|".join(FALSE_WORDS)
_MONEY = f"{CURRENCY_CODES}|[$€£¥]"
_WITH_MONEY = (STATEMENTS, PRICES, EXPOSURES, SCORES)
_CURRENCY = (
    "(reporting|reported|report|statement|price|quote|trading|listing|loan|facility|exposure|iso)?"
    "(currency|ccy|curr|cur|crncy)(code|iso)?|curcd[dq]?|waehrung|währung|devise|moneda"
)
_JUNIOR = _has(r"sub|subord\w*|sublt2|lt2|junior|jr|jrsubut2|preft1|preferred stock|hybrid|secured|secdom|mezz\w*")
_DEFAULT = "default(ed|er)?|def|dflt|dft|bankrupt(cy)?|insolven(t|cy)|fail(ed|ure)|bad|npl|npe|nonperforming|ausfall"
_FLAG = "(flag|flg|ind|indicator|yn|yesno|01|10|event|dummy|marker)?"
_AHEAD = "(with)?(in)?(next)?(\\d+(m|months?|y|yr|years?)|(next|one)year)"
_PERIODS = (
    Meaning(_has("ttm|ltm|(trailing|last) (twelve|12) months"), months=12, rank=1),
    Meaning(_has("9 ?m|(9|nine) months|q3 ytd|ytd q3"), months=9),
    Meaning(_has(r"6 ?m|(6|six) months|q2 ytd|ytd q2|\d*(h[12]|s[12]|hy)\d*|[12]h\d*|half|semi ?annual"), months=6),
    Meaning("(?!.*(ytd|cum))" + _has(r"3 ?m|(3|three) months|(fy)?\d*f?q(fy)?\d*|qtr|quarter(ly)?"), months=3),
    Meaning("(?!.*(ytd|cum|interim))" + _has(r"12 ?m|(12|twelve) months|[fc]y\d*|annual|yearly|full year"), months=12),
    Meaning("a|y|year|10 ?k( a)?|20 ?f", months=12),
    Meaning("monthly", months=1),
    Meaning(_has("ytd|year to date|cum(ulative)?|interim"), months=0),
    Meaning(r"|\d{4}[\d ]*"),
)

DEFAULT_FLAG = Qualifier(
    "default flag",
    (DEFAULTS,),
    f"(is|in|has|was|observed|flag)?({_DEFAULT}){_FLAG}",
    (
        Meaning(f"|{_NO}|{_has('(not?|non) ?(in )?(default|bankrupt)(ed)?')}", kept=False),
        Meaning("(performing|current|active|alive|good|healthy|normal|standard|pass|ok|solvent)( loan)?", kept=False),
        Meaning("watch( ?list)?|special mention|survived|live|stage [12]", kept=False),
        Meaning(
            f"{_YES}|x|d|(in )?({_DEFAULT})|chapter \\d+|non (performing|accrual)|(charged?|written|write) off|stage 3"
        ),
    ),
    vague_headings="(current|default|loan|account|credit|obligor|borrower|company|firm|performance|performing)?"
    "(status|state)(label|code)?|flag|target|label|outcome|class|y|goodbad|event(flag|observed|indicator)",
    telling="(non ?)?performing|(in |no |non ?)?default(ed)?",
)
OUTCOME_FLAG = Qualifier(
    "default flag",
    (DEFAULTS,),
    f"({_DEFAULT}){_FLAG}{_AHEAD}{_FLAG}|{_AHEAD}({_DEFAULT}){_FLAG}",
    DEFAULT_FLAG.meanings,
)
"""It says who defaulted in the months after the row's date, and not when."""

CURRENCY = Qualifier(
    "currency",
    _WITH_MONEY,
    _CURRENCY,
    (Meaning(_has("|".join(HUNDREDTHS)), power=-2), _ANY),
    vague_headings="(price|quote)?units?",
    telling="|".join([CURRENCY_CODES, *HUNDREDTHS]),
    scales=("close", "adj_close"),
    unclear=("market_cap", "ead", *STATEMENT_ITEMS),
)
UNIT = Qualifier(
    "unit",
    _WITH_MONEY,
    "(amounts?|reporting|currency|money|values?|figures?)(units?|scale|in)|multiplier|magnitude|unitmult",
    (
        _multiple(9, "bn?|bln", "billions?"),
        _multiple(7, "cr", "crores?"),
        _multiple(6, "m[mn]?|mio|mln|mill?", "millions?"),
        _multiple(5, "lacs?", "lakhs?"),
        _multiple(3, "k|ths?|tsd|000 ?s?", "thousands?|t(eur|usd|chf)"),
        Meaning(f"|1|ones?|units?|actuals?|absolute|whole|{_MONEY}|dollars|euros|pounds"),
    ),
    vague_headings="units?|scale|scaling(factor)?|uom|denomination|"
    "(reported|stated|expressed)in|einheit|unit[eé]|unidad",
    telling=f"(in )?(({_MONEY}) )?(thousand|million|billion)s?|units|"
    f"({_MONEY}) ?(k|mn?|mio|000s?)|(k|t|m|mio )({_MONEY})",
    unclear=("shares",),
)

QUALIFIERS = (
    DEFAULT_FLAG,
    OUTCOME_FLAG,
    Qualifier(
        "default flag",
        (DEFAULTS,),
        f"(is)?(censored|survived|survivor|alive|performing|non?default(ed)?){_FLAG}",
        (Meaning(_YES, kept=False), Meaning(_NO)),
    ),
    Qualifier(
        "default flag",
        (DEFAULTS,),
        "",
        (Meaning("(stage ?|s)?[12]", kept=False), Meaning("(stage ?|s)?3")),
        vague_headings="(ifrs9?|ecl|impairment)?stage",
    ),
    Qualifier(
        "fiscal period",
        (STATEMENTS,),
        "(fiscal|fisc|data)?f?(quarter|qtr)|fq|quartal|trimestre|kwartaa?l",
        (Meaning("t?[1-4]", months=3), *_PERIODS),
        wanted="the fiscal year",
    ),
    Qualifier(
        "fiscal period",
        (STATEMENTS,),
        "qtrs|numberofquarters",
        tuple(Meaning(str(quarters), months=3 * quarters) for quarters in range(1, 5)),
    ),
    Qualifier(
        "fiscal period",
        (STATEMENTS,),
        "(fiscal|fisc)period|period(type|icity)|frequency|freq|fp|timeframe",
        _PERIODS,
        vague_headings="(reporting|report|accounting)?period|(report|statement|filing|form)?type|form|basis",
        telling=r"(\d{4} ?)?(q[1-4]|h[12]|fy)( ?\d{4})?|quarterly|annual|ttm|ltm|ytd",
        wanted="the fiscal year",
    ),
    Qualifier(
        "fiscal period",
        (STATEMENTS,),
        "period(length|duration)(in)?(months)?",
        (*(Meaning(str(months), months=months) for months in range(1, 25)), *_PERIODS),
        vague_headings="(length|duration)(in)?(months)?",
        wanted="the fiscal year",
    ),
    CURRENCY,
    UNIT,
    Qualifier(
        "unit",
        (CDS,),
        "(spread|quote)?units?",
        (Meaning("%|percent|pct", power=2), Meaning("decimal|fraction", power=4), Meaning("|bps?|basis points?")),
        scales=("spread_bp",),
    ),
    Qualifier(
        "unit",
        (MACRO, SCORES),
        "(pd|value)?units?",
        (Meaning(_has("%|percent|per cent|pct|pcpa"), power=-2), Meaning("bps?|basis points?", power=-4), _ANY),
        scales=("value", "pd_1y", "pd_5y", "model_pd_1y"),
    ),
    Qualifier(
        "kind of figures",
        (STATEMENTS,),
        "(reporting|statement|data|period)?(basis|type|version|status)|scenario",
        (Meaning(_has("budget(ed)?|forecast|plan|project(ed|ion)|estimated?|pro ?forma"), kept=False), _ANY),
        wanted="actual figures",
    ),
    Qualifier(
        "basis of consolidation",
        (STATEMENTS,),
        "(is)?consolidat(ed|ion)(flag|code|level|basis|type)?|consol|conscode|"
        "(reporting|statement|accounts?)?(basis|scope|type|level)",
        (
            Meaning(_has("(un|non ?|not )consolidated|stand ?alone|solo|separate|individual|parent|company"), rank=1),
            Meaning(f"{_NO}|u[12]?", rank=1),
            _ANY,
        ),
        wanted="consolidated statements",
        among=STATEMENTS.subject,
    ),
    Qualifier(
        "mark of restatement",
        (STATEMENTS,),
        "(is)?restate(d|ment)(flag|type)?|amended|(reporting|statement|filing)?(basis|type|version|status)|datafmt",
        (Meaning(f"(as )?(restated|restatement|amended|revised)|{_YES}|x|r|summ std", rank=1), _ANY),
        wanted="statements as first reported; a restatement needs an available_on of its own",
    ),
    Qualifier("format", (STATEMENTS,), "indfmt|gaap|accountingstandards?"),
    Qualifier(
        "tenor",
        (CDS,),
        "(cds)?(tenor|term)s?(in)?(y|years?|m|months?)?",
        _span(5),
        vague_headings="maturity(years?|date)?|horizon|years",
        telling=rf"\d\d? ?({_YEARS})|6m",
        wanted="five-year quotes",
    ),
    Qualifier(
        "seniority",
        (CDS, RATINGS),
        "seniority(level)?|tier|debt(type|class|rank|seniority)",
        (
            Meaning(_has("non ?preferred|snrlac|snp"), rank=1),
            Meaning(_JUNIOR, kept=False),
            Meaning(_has("senior|sr|snr|sen|snrfor|unsecured|issuer") + "|"),
        ),
        vague_headings="rank(ing)?",
        telling="senior( unsecured)?|snr(for)?|sub(ordinated|lt2)?|junior",
        wanted="senior unsecured debt",
    ),
    Qualifier(
        "restructuring clause",
        (CDS,),
        "(doc|restructuring)(clause|type)|restructuring|clause",
        tuple(
            Meaning(clause, rank=rank)
            for rank, clause in enumerate(["xr14", "xr|no r.*", "mr14", "mr", "mm14", "mmr?", "cr14", ".*"])
        ),
        wanted="the narrowest clause: XR, then MR, MM and CR",
    ),
    Qualifier(
        "currency of the quote",
        (CDS,),
        _CURRENCY,
        (Meaning("usd"), Meaning("eur", rank=1), Meaning(".*", rank=2)),
        wanted="quotes in dollars, and then in euros",
    ),
    Qualifier(
        "kind of rating",
        (RATINGS,),
        "(rating)?(sub)?(type|term|horizon|tenor|scale|class|category)|(rating)?currency(type)?|fclc",
        (
            Meaning(_has(r"short ?(term)?|st|st[fl]c\w*|commercial paper|national|nsr|recovery"), kept=False),
            Meaning(f"(rating |credit ?)?(outlook|watch)|{_JUNIOR}", kept=False),
            Meaning(_has("local|domestic|lc|ltlc|lclong"), rank=1),
            _ANY,
        ),
        wanted="long-term, senior ratings on the global scale",
        among=("firm_id", "agency"),
    ),
    Qualifier(
        "horizon",
        (SCORES,),
        "",
        _span(1),
        vague_headings="(pd)?horizon(years?|months?)?|pd(term|tenor)",
        wanted="one-year PDs",
    ),
    Qualifier("series", (MACRO,), f"tenor|term|maturity|country|region|geo|freq(uency)?|scenario|{_CURRENCY}"),
    Qualifier("listing", (PRICES,), "exchange|mic|venue|(share)?class|isin|cusip"),
    Qualifier("source", (RATINGS, SCORES, CDS), "source|provider|vendor|rater|scenario|(pd|quote)?type|side"),
)
"""One heading may be of several kinds, as `Type` is."""
