"""One row of the reproduction table, and the tables from which its verdict is read."""

from typing import NamedTuple

import pandas as pd

from compendium.files import ROOT

REPRODUCED, DIFFERS, REFUTED, NOT_RUN = "reproduced", "differs", "refuted", "not run"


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
