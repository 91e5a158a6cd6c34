"""Save bounds with their proofs, and check them again. The format is in docs/files.md."""

import hashlib
import io
import json
import os
import zipfile
import zlib
from dataclasses import dataclass, replace
from math import inf, nan, prod
from pathlib import Path
from typing import Any

import numpy as np

from cvarlib.core.atomic import replacing
from cvarlib.core.errors import CertificateError
from cvarlib.core.grid import EPSILON
from cvarlib.core.marginal import Marginal
from cvarlib.core.problem import Problem, centred, plain_laws
from cvarlib.core.repair import Repair
from cvarlib.core.text import bracket_text, number, printable, table
from cvarlib.proofs.certificate import Knot
from cvarlib.proofs.result import Bound, evaluate

FORMAT, VERSION = "cvarlib-result", 1
MAX_GRID_CELLS = 1_000_000
MAX_BYTES = 1_000_000_000
MAX_MANIFEST_BYTES = 1_000_000
FIELDS = {"alpha": float, "side": str, "rtol": float, "method": str, "solver": str, "lp_count": int}
DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ArithmeticError)


@dataclass(frozen=True, eq=False, repr=False)
class Saved:
    """A saved result. `bounds` holds the lower and the upper `Bound` for each alpha in turn."""

    names: tuple[str, ...]
    assumption: str
    bounds: tuple[Bound, ...]

    def __repr__(self) -> str:
        rows = [["bound", "alpha", "value", "proved bracket", ""]]
        for bound in self.bounds:
            figures = [str(bound.alpha), number(bound.value), bracket_text(bound.bracket)]
            rows.append([bound.side, *figures, bound.status])
        label = f"Saved as: {' + '.join(self.names)}; assumption: {self.assumption}"
        return f"{printable(label)}\n{table(rows)}"


def save(path: str | Path, saved: Saved) -> None:
    problems = list(dict.fromkeys(bound.problem for bound in saved.bounds))
    arrays: dict[str, Any] = {}
    for at, risk in enumerate(problems[0].marginals):
        arrays[f"risk{at}"] = np.stack([risk.values, risk.weights])
    for at, problem in enumerate(problems):
        arrays[f"limits{at}"] = np.stack([problem.constraints.floor, problem.constraints.ceiling])
    entries = []
    for at, bound in enumerate(saved.bounds):
        entry = {field: kind(getattr(bound, field)) for field, kind in FIELDS.items()}
        entry |= {"bracket": bound.bracket, "limits": problems.index(bound.problem)}
        if bound.pmf is not None:
            arrays[f"pmf{at}"] = bound.pmf
            entry |= {"value": bound.value, "t": bound.t}
        knots = bound.certificate
        heads = [(knot.t, len(knot.rows)) for knot in knots]
        arrays[f"knots{at}"] = np.array(heads, dtype=float).reshape(-1, 2)
        arrays[f"rows{at}"] = np.concatenate([np.zeros(0, np.int64), *(k.rows for k in knots)])
        arrays[f"multipliers{at}"] = np.concatenate([[], *(k.multipliers for k in knots)])
        entries.append(entry)
    manifest = {"format": FORMAT, "version": VERSION, "names": saved.names}
    manifest |= {"assumption": saved.assumption, "bounds": entries}
    arrays["manifest"] = np.frombuffer(json.dumps(manifest).encode(), np.uint8)
    write_arrays(path, arrays)


def write_arrays(path: str | Path, arrays: dict[str, np.ndarray]) -> None:
    """Write an npz archive, with a digest of its arrays."""
    packed = io.BytesIO()
    np.savez_compressed(packed, **{name: np.ascontiguousarray(a) for name, a in arrays.items()})  # type: ignore[arg-type]
    with zipfile.ZipFile(packed, "a") as archive:
        digest = np.frombuffer(_digest(archive), np.uint8)
        with archive.open("sha256.npy", "w") as member:
            np.save(member, digest)
    with replacing(path) as file:
        file.write(packed.getbuffer())


def load(path: str | Path) -> Saved:
    """Read a saved result, and check its laws and certificates with no solver.

    Raise `CertificateError` if the file is damaged or does not prove what it states.
    """
    with Path(path).open("rb") as file:
        try:
            if os.fstat(file.fileno()).st_size > MAX_BYTES:
                raise ValueError(f"it is larger than the limit of {MAX_BYTES / 1e9:g} GB")
            saved = _read(zipfile.ZipFile(file))
            saved = replace(saved, bounds=tuple(map(_renewed, saved.bounds)))
            for bound in saved.bounds:
                bound.verify()
        except ValueError as error:
            raise CertificateError(f"{path} is rejected: {error}") from None
        except (*DAMAGE, LookupError, TypeError, AttributeError) as error:
            raise CertificateError(
                f"{path} is rejected: it is cut off, damaged or not a saved result ({error})"
            ) from None
    return saved


def _renewed(bound: Bound) -> Bound:
    """Bring a bound of format 1 up to today's checker, which allows more for rounding.

    Its law is repaired and its bracket widened, by digits that the format did not vouch for.
    """
    problem, origin = bound.problem, centred(bound.problem).origin
    bound = replace(stated := bound, bracket=(-inf, inf))
    bound.verify()
    pmf = bound.pmf
    if pmf is not None and not problem.constraints.admits(pmf):
        repaired = Repair(problem.constraints, plain_laws(problem))(pmf)
        pmf = pmf if repaired is None else repaired
    value, t, (low, high) = evaluate(problem, bound.alpha, bound.side, pmf, bound.certificate, 2)
    claimed = (
        (low, high)
        if pmf is None
        else (low, bound.value)
        if bound.side == "lower"
        else (bound.value, high)
    )
    slack = 1e-7 * (high - origin) + 8 * EPSILON * abs(origin)
    if not (stated.bracket[0] <= claimed[0] + slack and claimed[1] - slack <= stated.bracket[1]):
        raise ValueError(
            f"the law and certificate prove the bracket {(low, high)}, not {stated.bracket}"
        )
    bracket = min(low, stated.bracket[0]), max(high, stated.bracket[1])
    return replace(bound, value=value, t=t, pmf=pmf, bracket=bracket)


def _digest(archive: zipfile.ZipFile) -> bytes:
    members = archive.infolist()
    if sum(member.file_size for member in members) > MAX_BYTES:
        raise ValueError(f"it unpacks to more than the limit of {MAX_BYTES / 1e9:g} GB")
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
        raise ValueError("it is not compressed as an npz archive is")
    digest = hashlib.sha256()
    for name in sorted(set(archive.namelist()) - {"sha256.npy"}):
        with archive.open(name) as member:
            digest.update(name.encode() + hashlib.file_digest(member, "sha256").digest())  # type: ignore
    return digest.digest()


def _array(archive: zipfile.ZipFile, name: str, kind: str, most: int) -> np.ndarray:
    """Read an array only after its header has passed: NumPy would allocate whatever it claims."""
    with archive.open(f"{name}.npy") as member:
        if np.lib.format.read_magic(member) != (1, 0):
            raise ValueError(f"{name} is not a plain array")
        shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(member)
        if dtype.str[1:] != kind or is_fortran or min(shape, default=0) < 0 or prod(shape) > most:
            raise ValueError(f"{name} has the type {dtype} and shape {shape}, which it cannot have")
        return np.frombuffer(member.read(prod(shape) * dtype.itemsize), dtype).reshape(shape)


def _read(archive: zipfile.ZipFile) -> Saved:
    digest = _digest(archive)
    manifest = json.loads(_array(archive, "manifest", "u1", MAX_MANIFEST_BYTES).tobytes())
    if (manifest["format"], manifest["version"]) != (FORMAT, VERSION):
        raise ValueError(
            f"its format is {manifest['format']!r}, version {manifest['version']!r}, and this "
            f"release reads {FORMAT!r}, version {VERSION}"
        )
    if _array(archive, "sha256", "u1", len(digest)).tobytes() != digest:
        raise ValueError("it was altered after it was saved (its SHA-256 digest does not match)")
    names, entries = tuple(map(str, manifest["names"])), manifest["bounds"]
    if not (1 <= len(entries) <= 20 and len(names) <= 10):
        raise ValueError(f"it lists {len(entries)} bounds and {len(names)} risks")
    risks = [_array(archive, f"risk{at}", "f8", 2 * MAX_GRID_CELLS) for at in range(len(names))]
    if (cells := prod(risk.shape[1] for risk in risks)) > MAX_GRID_CELLS:
        raise ValueError(f"its grid has {cells:,} cells, and the limit is {MAX_GRID_CELLS:,}")
    marginals, problems = [Marginal(*risk) for risk in risks], {}
    for at in {entry["limits"] for entry in entries}:
        floor, ceiling = _array(archive, f"limits{at}", "f8", 4 * cells)
        survival = (
            {"survival_lower": floor[1], "survival_upper": ceiling[1]} if len(floor) > 1 else {}
        )
        problems[at] = Problem(marginals, floor[0], ceiling[0], **survival)
    bounds = (_bound(archive, at, e, problems[e["limits"]]) for at, e in enumerate(entries))
    return Saved(names, str(manifest["assumption"]), tuple(bounds))


def _bound(archive: zipfile.ZipFile, at: int, entry: dict[str, Any], problem: Problem) -> Bound:
    cells = prod(problem.shape)
    heads = _array(archive, f"knots{at}", "f8", 8 * cells + 100)
    sizes = [int(size) for size in heads[:, 1]]
    if not all(0 <= size <= 4 * cells for size in sizes):
        raise ValueError("a knot of its certificate has more multipliers than there are rows")
    rows, multipliers = (
        np.split(_array(archive, f"{name}{at}", kind, sum(sizes)), np.cumsum(sizes[:-1], dtype=int))
        for name, kind in (("rows", "i8"), ("multipliers", "f8"))
    )
    low, high = map(float, entry["bracket"])
    return Bound(
        problem=problem,
        value=float(entry.get("value", nan)),
        t=float(entry.get("t", nan)),
        bracket=(low, high),
        pmf=_array(archive, f"pmf{at}", "f8", cells) if "value" in entry else None,
        certificate=tuple(map(Knot, heads[:, 0].tolist(), rows, multipliers)),
        seconds=nan,
        **{field: kind(entry[field]) for field, kind in FIELDS.items()},
    )
