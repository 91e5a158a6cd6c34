"""One row of the reproduction table, and the tables from which its verdict is read."""

from typing import NamedTuple

import pandas as pd

from compendium.files import ROOT

REPRODUCED, REFUTED, CONSEQUENCE, SLIP = "reproduced", "refuted", "follows from the error", "slip"
DIFFERS, INCONCLUSIVE, INFORMATION = "differs", "inconclusive", "not comparable"
NOT_RUN = "not run"

MEANINGS = {
    REPRODUCED: "We find what the paper says.",
    REFUTED: "An exact counterexample shows an error. Each error is counted once.",
    CONSEQUENCE: "The statement rests on Theorem 3.2, and falls with it.",
    SLIP: "A small mistake that changes none of the paper's results.",
    DIFFERS: "Our result disagrees with the paper's.",
    INCONCLUSIVE: "Our times differ by less than a tenth, or by no more than their noise.",
    INFORMATION: "A time from another method or machine, given for information.",
    NOT_RUN: "The present parameters leave this case out.",
}


class Claim(NamedTuple):
    """`paper` quotes or paraphrases the paper. `notebook` is the number of the one to read."""

    where: str
    subject: str
    paper: str
    ours: str
    verdict: str
    notebook: int


def verdict(holds: object, otherwise: str = DIFFERS) -> str:
    return REPRODUCED if holds else otherwise


def table(name: str, index: str | list[str] | None = None) -> pd.DataFrame:
    return pd.read_csv(ROOT / "data" / f"{name}.csv", index_col=index)
