"""The command's flags for reading a table. Each is a keyword of `read_losses`."""

from typing import Any

# The arguments to argparse's `add_argument`.
FLAGS: dict[str, dict[str, Any]] = {
    "--columns": {
        "metavar": "A,B,C",
        "help": "the risks (default: all but text, dates, indices, totals)",
    },
    "--period": {"metavar": "COLUMN", "help": "add up events by this column; dates go by year"},
    "--risk": {"metavar": "COLUMN", "help": "the column that names each row's risk"},
    "--loss": {"metavar": "COLUMN", "help": "the column of each row's loss"},
    "--periods": {
        "metavar": "N|FIRST-LAST",
        "help": "all the periods; those not in the table had no loss",
    },
    "--weights": {"metavar": "COLUMN", "help": "the scenarios' probabilities"},
    "--where": {
        "metavar": "COLUMN=VALUE",
        "action": "append",
        "help": "keep only such rows (also != < <= > >=); may be repeated",
    },
    "--transpose": {"action": "store_true", "help": "the risks are in rows"},
    "--pmf": {"metavar": "COLUMN", "help": "the losses; other columns hold their probabilities"},
    "--return-periods": {
        "metavar": "COLUMN",
        "help": "the return periods; other columns hold exceedance curves",
    },
    "--missing": {"metavar": "error|drop|zero", "help": "for cells with no number (default error)"},
    "--totals": {
        "metavar": "drop|keep",
        "help": "for rows of totals (default: drop those that add up)",
    },
    "--units": {
        "metavar": "check|ignore",
        "help": "for mixed currencies or scales (default check)",
    },
    "--decimal": {
        "metavar": "point|comma",
        "help": "the decimal mark (default: as the cells show)",
    },
    "--delimiter": {"metavar": "CHAR", "help": "what separates cells (default: detected)"},
    "--encoding": {"metavar": "NAME", "help": "such as cp1250 (default: UTF-8, UTF-16 or cp1252)"},
    "--sheet": {
        "metavar": "NAME",
        "help": "the sheet of a workbook (default: the first with numbers)",
    },
    "--header-row": {
        "metavar": "N",
        "type": int,
        "help": "the row of column names, or 0 for none (default: detected)",
    },
    "--returns": {
        "action": "store_true",
        "help": "the numbers are returns, so losses are negative",
    },
}
