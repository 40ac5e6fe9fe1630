"""Signs a review: ties an opinion to its hash in the ledger, and writes that opinion into its pack."""

from dataclasses import dataclass
from pathlib import Path

from pdwatch.dashboards.opinion import signed_document, signed_report, signed_workbook
from pdwatch.data.folder import Folder
from pdwatch.data.warehouse import Connection, now, reading
from pdwatch.errors import InputError, PdwatchError
from pdwatch.registry import reviews
from pdwatch.registry.attachments import read_document, record_with_documents
from pdwatch.registry.decisions import Decider, person, refuse_proposer
from pdwatch.registry.ledger import Entry
from pdwatch.registry.mirror import sync_mlflow
from pdwatch.registry.recording import check_record, recording
from pdwatch.registry.versions import find_version

OPINIONS = ("approved", "conditional", "rejected")
_SIGNED = {reviews.REPORT: signed_report, reviews.WORKBOOK: signed_workbook, reviews.DOCUMENT: signed_document}


@dataclass(frozen=True)
class Signature:
    review_id: int
    opinion: str
    signed_by: str
    review_hash: str
    entry: int
    report: Path
    workbook: Path
    document: Path
    message: str


def sign_review(folder: Folder, review_id: int, opinion: str, by: Decider) -> Signature:
    """Record the opinion, and replace the pack's files with the same ones bearing it."""
    if opinion not in OPINIONS:
        raise InputError(f"--opinion is {opinion!r}. Use approved, conditional or rejected.")
    who = by.who.strip()
    with folder.locked("sign"):
        check_record(folder)
        with reading(folder) as con:
            review = _signable(folder, con, review_id, who)
            unsigned = {name: read_document(con, review, name) for name in review["details"]["documents"]}
        stem, remarks = review["details"]["stem"], _remarks(review, who, opinion)
        facts = {
            "Opinion": opinion.capitalize(),
            "Reason": by.reason,
            "Signed by": f"{who}, at {now()} UTC. {remarks}".strip(),
            "Review's hash": review["hash"],
        }
        documents = {name: signed(unsigned[name], facts) for name, signed in _SIGNED.items()}
        details = {"review_id": review_id, "review_hash": review["hash"], "opinion": opinion, "stem": stem}
        with recording(folder) as con:
            entry = record_with_documents(
                con, "sign", documents, details, who=who, model=review["model"], reason=by.reason
            )
        reviews.write_pack_files(folder, stem, documents)
        sync_mlflow(folder)
    report, workbook, document = reviews.pack_files(folder, stem)
    said = f"{who} signed review {review_id} as {opinion}. {remarks}".strip()
    return Signature(review_id, opinion, who, review["hash"], entry, report, workbook, document, said)


def _signable(folder: Folder, con: Connection, review_id: int, who: str) -> Entry:
    """Return the review's entry, or refuse if this person may not sign it as it stands."""
    review, *signed = reviews.entries_of(con, review_id)
    if signed:
        raise InputError(
            f"{signed[0]['who']} has already signed review {review_id} as {signed[0]['details']['opinion']}. "
            "An opinion stands, so make a new review for another."
        )
    for model, number in review["details"]["versions"]:
        refuse_proposer(con, find_version(con, model, number), who, "sign its review")
    if changed := list(reviews.changed_files(folder, review)):
        raise PdwatchError(" ".join(changed))
    return review


def _remarks(review: Entry, who: str, opinion: str) -> str:
    """Say what a reader would want to know of this signature, though none of it is a reason to refuse it."""
    roles = {"the review's author": [review["who"] or ""], "the model's owner": review["details"]["owners"]}
    remarks = [f"The signer is {role}." for role, names in roles.items() if person(who) in map(person, names)]
    if opinion == "approved" and review["details"]["status"] == "red":
        remarks.append("The review has red results.")
    return " ".join(remarks)
