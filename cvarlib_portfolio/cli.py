"""The `cvarlib` command. Heavy imports wait until a command needs them."""

import argparse
import json
import os
import sys
import tempfile
import warnings
from collections.abc import Sequence
from enum import IntEnum
from importlib.metadata import version
from pathlib import Path
from typing import Any

from cvarlib.core.errors import CertificateError, InfeasibleError, SolverError
from cvarlib.core.text import printable
from cvarlib_portfolio.methods.common.bracket import TrueBound
from cvarlib_portfolio.results.storage import load
from cvarlib_portfolio.tables.flags import FLAGS


class Exit(IntEnum):
    SUCCESS = 0
    FAILURE = 1
    BAD_INPUT = 2
    INFEASIBLE = 3
    GAP_NOT_CLOSED = 4
    REJECTED = 5
    INTERRUPTED = 130


EPILOG = """\
COPULA is independence, comonotone, groups:A/B+C (B and C move together, A on its own),
clayton:2, gumbel:tau=0.3, frank:tau=0.3, gaussian:rho=0.5, student:rho=0.5,df=4,
or data (the data's own band).

exit codes: 0 success, 1 solver failed, 2 bad input, 3 no joint law fits the assumption,
4 --rtol was missed or no law found, 5 saved result rejected, 130 interrupted"""

# Flag, placeholder, type and help, by section of --help.
OPTIONS: dict[str, list[tuple[str, str, type, str]]] = {
    "dependence (default: nothing is assumed)": [
        ("--lower", "COPULA", str, "the joint cdf is at least this"),
        ("--upper", "COPULA", str, "the joint cdf is at most this"),
        ("--band", "COPULA", str, "the joint cdf is near this"),
        ("--survival-lower", "COPULA", str, "the joint survival function is at least this"),
        ("--survival-upper", "COPULA", str, "the joint survival function is at most this"),
        ("--survival-band", "COPULA", str, "the joint survival function is near this"),
        ("--width", "P", float, "how far a band reaches on each side, as a probability"),
        ("--confidence", "P", float, "confidence of the data's band, if no width (default 0.95)"),
    ],
    "many lines": [
        (
            "--tree",
            "TREE|auto",
            str,
            "join subtotals as in ((A,B),C); --lower and --upper bound each",
        ),
        ("--family", "NAME", str, "for --tree auto: gumbel (default), clayton, frank or gaussian"),
    ],
    "accuracy": [
        ("--rtol", "GAP", float, "the relative width to reach (default: 0.5%%, or less if cheap)"),
        ("--time-limit", "SECONDS", float, "for each bound (default 30, or 60 with --rtol)"),
    ],
    "replace the risks by a grid": [
        ("--atoms", "M", int, "bins for each risk (default: by the number of risks)"),
        ("--rule", "mean|midpoint", str, "where a bin's atom lies (default mean)"),
        ("--spacing", "tail|equal", str, "finer bins in the tail (default), or equally likely"),
    ],
}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cvarlib", description="Certified bounds on the CVaR of a sum of risks."
    )
    parser.add_argument("--version", action="version", version=f"cvarlib {version('cvarlib')}")
    commands = parser.add_subparsers(dest="command", required=True)
    bounds = commands.add_parser(
        "bounds",
        help="bound the CVaR of your losses",
        usage="%(prog)s FILE [options]",
        epilog=EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
    )
    add = bounds.add_argument
    add("file", type=Path, metavar="FILE", help="a table of losses, - or a portfolio (YAML)")
    add("--alpha", type=float, action="append", help="CVaR level; may be repeated (default 0.95)")
    add("--json", action="store_true", default=False, help="print only JSON on standard output")
    add("--quiet", action="store_true", default=False, help="show no progress")
    add("--save", type=Path, default=None, metavar="FILE", help="keep laws and proofs (.npz)")
    add("--plot", type=Path, default=None, metavar="FILE", help="draw the range (.png .svg .pdf)")
    for title, options in OPTIONS.items():
        group = bounds.add_argument_group(title)
        if title == "many lines":
            text = "add up observed columns first; may be repeated"
            group.add_argument("--sum", metavar="NAME=A+B", action="append", help=text)
        for flag, placeholder, kind, text in options:
            group.add_argument(flag, metavar=placeholder, type=kind, help=text)
    reading = bounds.add_argument_group("reading a table")
    for flag, settings in FLAGS.items():
        reading.add_argument(flag, **settings)
    verify = commands.add_parser("verify", help="check a saved result, with no solver")
    verify.add_argument("file", type=Path, metavar="FILE", help="a file written by --save")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = vars(build_parser().parse_args(arguments))
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        is_verify = options.pop("command") == "verify"
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _tell("warning", str(message))
            code = _verify(**options) if is_verify else _bounds(**options)
        sys.stdout.flush()
        return code
    except KeyboardInterrupt:
        return _fail("interrupted", Exit.INTERRUPTED)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Exit.FAILURE
    except InfeasibleError as error:
        return _fail(f"the assumption is infeasible: {error}", Exit.INFEASIBLE)
    except CertificateError as error:
        return _fail(str(error), Exit.REJECTED)
    except OSError as error:
        return _fail(f"{error.filename or 'file'}: {error.strerror or error}", Exit.BAD_INPUT)
    except (ValueError, OverflowError) as error:
        return _fail(str(error), Exit.BAD_INPUT)
    except (SolverError, MemoryError) as error:
        return _fail(str(error) or "out of memory; use fewer lines or --atoms", Exit.FAILURE)


def _tell(kind: str, message: str) -> None:
    print(f"{kind}:", "\n  ".join(map(printable, message.split("\n"))), file=sys.stderr)


def _fail(message: str, code: Exit) -> Exit:
    _tell("error", message)
    return code


def _verify(file: Path) -> Exit:
    saved = load(file)
    whose = "risks" if isinstance(saved.bounds[0], TrueBound) else "grid"
    print(
        f"{saved}\nVerified: the laws and certificates prove these brackets for the saved {whose}."
    )
    return Exit.SUCCESS if all(bound.certified for bound in saved.bounds) else Exit.GAP_NOT_CLOSED


def _bounds(file: Path, save: Path | None, plot: Path | None, quiet: bool, **flags: Any) -> Exit:
    from cvarlib_portfolio import spec
    from cvarlib_portfolio.assess import assess
    from cvarlib_portfolio.tables.losses import read_losses

    as_json = flags.pop("json")
    is_spec = file.suffix.lower() in (".yaml", ".yml")
    options: dict[str, Any] = (spec.read_spec(file) if is_spec else {"data": file}) | flags
    _check_outputs(save, plot, inputs=[file, options.get("data", file)])
    reading = {key: options.pop(key) for key in spec.READING if key in options}
    told: list[str] = []
    if "data" in options:
        options["risks"] = read_losses(options.pop("data"), **reading)
        told = options["risks"].attrs["notes"]
        for note in told:  # before the work, so that a wrong reading can be stopped
            _tell("note", note)
    elif reading:
        raise ValueError(f"{', '.join(reading)} is for a table of losses; {file} has distributions")
    result = assess(**options, progress=not quiet)
    for note in result.notes:
        if note not in told:
            _tell("note", note)
    for warning in result.warnings:
        _tell("warning", warning)
    try:
        print(json.dumps(result.to_dict(), indent=2) if as_json else result.report())
    finally:  # a closed pipe must not cost a long solve its files
        if save:
            result.save(save)
        if plot:
            result.plot(plot)
    if result.interrupted:
        return Exit.INTERRUPTED
    return Exit.SUCCESS if result.certified else Exit.GAP_NOT_CLOSED


def _check_outputs(save: Path | None, plot: Path | None, inputs: list[Path]) -> None:
    """Find out before the solve, not after it, that a result cannot be written."""
    if plot:
        from cvarlib_portfolio.results.plot import check_format

        check_format(plot)
    if save and save.suffix.lower() != ".npz":
        raise ValueError(f"the name given to --save must end in .npz; got {str(save)!r}")
    for path in filter(None, [save, plot]):
        if path.exists() and (
            not path.is_file() or any(map(path.samefile, filter(Path.exists, inputs)))
        ):
            raise ValueError(f"cannot write {path}: it is the input, or not an ordinary file")
        try:
            tempfile.TemporaryFile(dir=path.resolve().parent).close()
        except OSError as error:
            raise ValueError(f"cannot write {path}: {error.strerror}") from None
