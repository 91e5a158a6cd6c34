"""Write the bounds of an assessment to a file, and read and verify them."""

import json
import os
import zipfile
import zlib
from dataclasses import dataclass
from functools import partial
from math import nan, prod
from pathlib import Path
from typing import Any

import numpy as np

from cvarlib.core.constraints import Constraints
from cvarlib.core.errors import CertificateError
from cvarlib.core.grid import EPSILON, MAX_GRID_CELLS
from cvarlib.core.marginal import Marginal
from cvarlib.core.problem import Problem
from cvarlib.core.text import bracket_text, number, percent, printable, table, total_of
from cvarlib.proofs.certificate import Knot
from cvarlib.proofs.result import Bound
from cvarlib_portfolio.dependence.copulas.user import UserCopula
from cvarlib_portfolio.methods.common.bracket import TrueBound
from cvarlib_portfolio.methods.named.check import NamedLaw
from cvarlib_portfolio.results.storage.archive import MAX_BYTES, digest_of, read_array, write_arrays
from cvarlib_portfolio.results.storage.first_format import renewed
from cvarlib_portfolio.results.storage.plain import Reader, Writer

FORMAT, VERSION = "cvarlib-result", 2
MAX_MANIFEST_BYTES = 10_000_000
FIELDS = {"alpha": float, "side": str, "rtol": float, "method": str, "solver": str, "lp_count": int}
TRUE_FIELDS = ("setting", "law", "certificate", "is_required")
DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ArithmeticError)


@dataclass(frozen=True, eq=False, repr=False)
class Saved:
    """A saved result. `bounds` holds the lower and the upper `Bound` for each alpha in turn."""

    names: tuple[str, ...]
    assumption: str
    bounds: tuple[Bound, ...]

    def __repr__(self) -> str:
        rows = [["bound", "alpha", "value", "proved bracket", "width", ""]]
        for bound in self.bounds:
            figures = [str(bound.alpha), number(bound.value), bracket_text(bound.bracket)]
            rows.append([bound.side, *figures, percent(bound.gap), bound.status])
        label = f"Saved as: {total_of(self.names)}; assumption: {self.assumption}"
        return f"{printable(label)}\n{table(rows)}"


def save(path: str | Path, saved: Saved) -> None:
    problems = [problem for problem in dict.fromkeys(b.problem for b in saved.bounds) if problem]
    arrays: dict[str, Any] = {}
    for at, risk in enumerate(problems[0].marginals if problems else ()):
        arrays[f"risk{at}"] = np.stack([risk.values, risk.weights])
    for at, problem in enumerate(problems):
        arrays[f"limits{at}"] = np.stack([problem.constraints.floor, problem.constraints.ceiling])
    _record_own_copulas([bound for bound in saved.bounds if isinstance(bound, TrueBound)])
    plain, entries = Writer(arrays), []
    for at, bound in enumerate(saved.bounds):
        entry = {field: kind(getattr(bound, field)) for field, kind in FIELDS.items()}
        entry["bracket"] = bound.bracket
        if bound.problem:
            entry["limits"] = problems.index(bound.problem)
        if bound.pmf is not None:
            arrays[f"pmf{at}"] = bound.pmf
        if not np.isnan(bound.value):
            entry |= {"value": bound.value, "t": bound.t}
        if isinstance(bound, TrueBound):
            entry |= {field: plain(getattr(bound, field)) for field in TRUE_FIELDS}
        else:
            knots = bound.certificate
            heads = [(knot.t, len(knot.rows)) for knot in knots]
            arrays[f"knots{at}"] = np.array(heads, dtype=float).reshape(-1, 2)
            arrays[f"rows{at}"] = np.concatenate([np.zeros(0, np.int64), *(k.rows for k in knots)])
            arrays[f"multipliers{at}"] = np.concatenate([[], *(k.multipliers for k in knots)])
        entries.append(entry)
    manifest = {"format": FORMAT, "version": VERSION, "names": saved.names}
    manifest |= {"assumption": saved.assumption, "bounds": entries, "objects": plain.objects}
    arrays["manifest"] = np.frombuffer(json.dumps(manifest).encode(), np.uint8)
    write_arrays(path, arrays)


def _record_own_copulas(bounds: list[TrueBound]) -> None:
    """Check each bound that rests on a user's copula once more, and keep the values it asks for."""
    for bound in bounds:
        copulas = [edge.centre for edge in bound.setting.assumption.edges]
        copulas += [end for join in bound.setting.joins for end in (join.floor, join.ceiling)]
        if own := [copula for copula in copulas if isinstance(copula, UserCopula)]:
            for copula in own:
                copula.is_recording = True
            bound.verify()


def load(path: str | Path) -> Saved:
    """Read a saved result, and check its laws and certificates with no solver.

    Raise `CertificateError` if the file is damaged or does not prove what it states.
    """
    with Path(path).open("rb") as file:
        try:
            if os.fstat(file.fileno()).st_size > MAX_BYTES:
                raise ValueError(f"it is larger than the limit of {MAX_BYTES / 1e9:g} GB")
            saved = _read(zipfile.ZipFile(file))
            for bound in saved.bounds:
                bound.verify()
        except ValueError as error:
            raise CertificateError(f"{path} is rejected: {error}") from None
        except (*DAMAGE, LookupError, TypeError, AttributeError) as error:
            raise CertificateError(
                f"{path} is rejected: it is cut off, damaged or not a saved result ({error})"
            ) from None
    return saved


def _read(archive: zipfile.ZipFile) -> Saved:
    digest = digest_of(archive)
    manifest = json.loads(read_array(archive, "manifest", "u1", MAX_MANIFEST_BYTES).tobytes())
    if manifest["format"] != FORMAT or manifest["version"] not in range(1, VERSION + 1):
        raise ValueError(
            f"its format is {manifest['format']!r}, version {manifest['version']!r}, and this "
            f"release reads {FORMAT!r} up to version {VERSION}"
        )
    if read_array(archive, "sha256", "u1", len(digest)).tobytes() != digest:
        raise ValueError("it was altered after it was saved (its SHA-256 digest does not match)")
    names, entries = tuple(map(str, manifest["names"])), manifest["bounds"]
    if not (1 <= len(entries) <= 20 and len(names) <= 1000):
        raise ValueError(f"it lists {len(entries)} bounds and {len(names)} risks")
    problems = _problems(archive, len(names), {e["limits"] for e in entries if "limits" in e})
    plain = Reader(manifest.get("objects", []), partial(read_array, archive, most=MAX_BYTES // 8))
    bounds = [
        _bound(archive, at, e, problems.get(e.get("limits")), plain) for at, e in enumerate(entries)
    ]
    if manifest["version"] == 1:
        bounds = [renewed(bound) for bound in bounds]
    return Saved(names, str(manifest["assumption"]), tuple(bounds))


def _problems(archive: zipfile.ZipFile, count: int, wanted: set[int]) -> dict[int | None, Problem]:
    risks = [
        read_array(archive, f"risk{at}", "f8", 2 * MAX_GRID_CELLS) for at in range(count) if wanted
    ]
    if (cells := prod(risk.shape[1] for risk in risks)) > MAX_GRID_CELLS:
        raise ValueError(f"its grid has {cells:,} cells, and the limit is {MAX_GRID_CELLS:,}")
    marginals, problems = [Marginal(*risk) for risk in risks], dict[int | None, Problem]()
    for at in wanted:
        floor, ceiling = stored = read_array(archive, f"limits{at}", "f8", 4 * cells)
        survival = (
            {"survival_lower": floor[1], "survival_upper": ceiling[1]} if len(floor) > 1 else {}
        )
        problems[at] = problem = Problem(marginals, floor[0], ceiling[0], **survival)
        # Tightening them again may move a last digit, and the bracket was proved for these.
        rebuilt = np.stack([problem.constraints.floor, problem.constraints.ceiling])
        if rebuilt.shape == stored.shape and np.abs(rebuilt - stored).max() <= 4 * EPSILON:
            problem.constraints = Constraints(problem.constraints.weights, floor, ceiling)
    return problems


def _bound(
    archive: zipfile.ZipFile, at: int, entry: dict[str, Any], problem: Any, plain: Reader
) -> Bound:
    low, high = map(float, entry["bracket"])
    cells, has_pmf = prod(problem.shape) if problem else 0, f"pmf{at}.npy" in archive.namelist()
    stated = {field: kind(entry[field]) for field, kind in FIELDS.items()}
    stated |= {figure: float(entry.get(figure, nan)) for figure in ("value", "t")}
    stated |= {"problem": problem, "bracket": (low, high), "seconds": nan}
    stated["pmf"] = read_array(archive, f"pmf{at}", "f8", cells) if has_pmf else None
    if "setting" in entry:
        stated |= {field: plain(entry[field]) for field in TRUE_FIELDS}
        if isinstance(law := stated["law"], NamedLaw) and isinstance(index := law.copula, int):
            stated["law"] = NamedLaw(stated["setting"].assumption.laws[index], law.size)
        return TrueBound(**stated)
    return Bound(**stated, certificate=_knots(archive, at, cells))


def _knots(archive: zipfile.ZipFile, at: int, cells: int) -> tuple[Knot, ...]:
    heads = read_array(archive, f"knots{at}", "f8", 8 * cells + 100)
    sizes = [int(size) for size in heads[:, 1]]
    if not all(0 <= size <= 4 * cells for size in sizes):
        raise ValueError("a knot of its certificate has more multipliers than there are rows")
    rows, multipliers = (
        np.split(
            read_array(archive, f"{name}{at}", kind, sum(sizes)), np.cumsum(sizes[:-1], dtype=int)
        )
        for name, kind in (("rows", "i8"), ("multipliers", "f8"))
    )
    return tuple(map(Knot, heads[:, 0].tolist(), rows, multipliers))
