"""SHA-256 hashes, as the ledger and the records of runs store them."""

import hashlib


def sha256(content: bytes | str) -> str:
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()


def digest_of(*parts: object) -> str:
    return sha256("\x1f".join(map(str, parts)))
