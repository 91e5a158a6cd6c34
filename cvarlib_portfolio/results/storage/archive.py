"""An npz archive with a digest, read so that a damaged or hostile one takes no memory."""

import hashlib
import io
import zipfile
from math import prod
from pathlib import Path

import numpy as np

from cvarlib.core.atomic import replacing

MAX_BYTES = 1_000_000_000


def write_arrays(path: str | Path, arrays: dict[str, np.ndarray]) -> None:
    """Write an npz archive, with a digest of its arrays."""
    if (size := sum(array.nbytes + 200 for array in arrays.values())) > MAX_BYTES:
        raise ValueError(
            f"the result takes {size / 1e9:.1f} GB, and a saved one at most {MAX_BYTES / 1e9:g}"
        )
    packed = io.BytesIO()
    np.savez_compressed(packed, **{name: np.ascontiguousarray(a) for name, a in arrays.items()})  # type: ignore[arg-type]
    with zipfile.ZipFile(packed, "a") as archive:
        digest = np.frombuffer(digest_of(archive), np.uint8)
        with archive.open("sha256.npy", "w") as member:
            np.save(member, digest)
    with replacing(path) as file:
        file.write(packed.getbuffer())


def digest_of(archive: zipfile.ZipFile) -> bytes:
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


def read_array(archive: zipfile.ZipFile, name: str, kind: str, most: int) -> np.ndarray:
    """Read an array only after its header has passed: NumPy would allocate whatever it claims."""
    with archive.open(f"{name}.npy") as member:
        if np.lib.format.read_magic(member) != (1, 0):
            raise ValueError(f"{name} is not a plain array")
        shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(member)
        if dtype.str[1:] != kind or is_fortran or min(shape, default=0) < 0 or prod(shape) > most:
            raise ValueError(f"{name} has the type {dtype} and shape {shape}, which it cannot have")
        return np.frombuffer(member.read(prod(shape) * dtype.itemsize), dtype).reshape(shape)
