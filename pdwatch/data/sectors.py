"""Sectors from industry codes. The longest prefix that matches decides."""

_PREFIXES = {  # sector: (SIC, NAICS)
    "Agriculture": ("01 02 07 08 09", "11"),
    "Automobile": ("371 501 55 753", "3361 3362 3363 4231 441"),
    "Business Products": ("24 26 28 29 30 32 33 34 35 36 37", "32 33"),
    "Communication": ("27 48 78", "51"),
    "Construction": ("15 16 17", "23"),
    "Consumer Products": ("20 21 22 23 25 284 31 363 365 39", "31 3256 3352 337 3399"),
    "Health": ("283 384 385 80", "3254 3391 62"),
    "High Tech": ("357 366 367 38 737", "334 5112 5132 518 5415"),
    "Mining": ("10 12 13 14", "21"),
    "Services": ("7 8", "54 55 56 61 71 72 81"),
    "Trade": ("5", "42 44 45"),
    "Transportation": ("40 41 42 44 45 46 47", "48 49"),
    "Utilities": ("49", "22"),
    "Finance": ("6", "52 551111"),
    "Real Estate": ("65 6798", "531"),
    "Public Sector": ("43 91 92 93 94 95 96 97", "491 92"),
    "Non-profit": ("86", "813"),
}
SIC = {prefix: sector for sector, (sic, _) in _PREFIXES.items() for prefix in sic.split()} | {"58": "Services"}
NAICS = {prefix: sector for sector, (_, naics) in _PREFIXES.items() for prefix in naics.split()} | {"53": "Services"}
