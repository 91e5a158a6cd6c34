"""A saved result comes back whole, and no altered one passes."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from cvarlib import CertificateError
from cvarlib.core.atomic import replacing
from cvarlib.portfolio import assess, load, storage

FIXTURE = Path(__file__).with_name("saved_v1.npz")
DICE = {"a": [0, 3, 7], "b": [0, 3, 4], "c": [0, 3, 7]}


def contents():
    with np.load(FIXTURE, allow_pickle=False) as archive:
        arrays = dict(archive)
    return arrays, json.loads(arrays["manifest"].tobytes())


def test_the_first_format_still_verifies():
    low, high = load(FIXTURE).bounds
    assert (low.value, high.value) == pytest.approx((122 / 9, 18))
    assert low.certified and high.certified


@pytest.mark.parametrize("options", [{}, {"survival_upper": "gumbel:2"}, {"time_limit": 1e-9}])
def test_round_trip(tmp_path, options):
    result = assess(DICE, [0.5, 0.8], band="frank:2", width=0.05, **options)
    result.save(tmp_path / "result.npz")
    saved = load(tmp_path / "result.npz")
    bounds = [bound for level in result.levels for bound in (level.lower, level.upper)]
    assert saved.names == result.names
    for before, after in zip(bounds, saved.bounds, strict=True):
        assert (before.bracket, before.certified) == (after.bracket, after.certified)
        np.testing.assert_array_equal(before.pmf, after.pmf)


def test_any_edit_breaks_the_digest(tmp_path):
    arrays, manifest = contents()
    arrays["manifest"] = np.frombuffer(json.dumps(manifest | {"names": "xyz"}).encode(), np.uint8)
    np.savez(tmp_path / "edited.npz", **arrays)
    with pytest.raises(CertificateError, match="altered"):
        load(tmp_path / "edited.npz")


FORGERIES = {
    "law's CVaR": lambda arrays, low: low.update(value=14),
    "law's VaR": lambda arrays, low: low.update(t=10),
    "prove the bracket": lambda arrays, low: low.update(bracket=[14, 14]),
    "CVaR is": lambda arrays, low: low.update(alpha=0.7),
    "not feasible": lambda arrays, low: arrays.update(pmf0=arrays["pmf0"][::-1]),
    "prove the": lambda arrays, low: arrays.update(multipliers0=0 * arrays["multipliers0"]),
    "prove": lambda arrays, low: arrays["limits0"][0].fill(0),
    "cannot have": lambda arrays, low: arrays.update(pmf0=np.zeros(1000)),
    "not a saved result": lambda arrays, low: low.pop("side"),
}


@pytest.mark.parametrize("message", FORGERIES)
def test_a_fresh_digest_does_not_save_a_false_claim(tmp_path, message):
    arrays, manifest = contents()
    del arrays["sha256"]
    FORGERIES[message](arrays, manifest["bounds"][0])
    arrays["manifest"] = np.frombuffer(json.dumps(manifest).encode(), np.uint8)
    storage.write_arrays(tmp_path / "forged.npz", arrays)
    with pytest.raises(CertificateError, match=message):
        load(tmp_path / "forged.npz")


def test_damage_is_rejected_or_changes_nothing(tmp_path):
    whole, path, expected = FIXTURE.read_bytes(), tmp_path / "damaged.npz", repr(load(FIXTURE))
    for at in range(0, len(whole), 23):
        path.write_bytes(whole[:at])
        with pytest.raises(CertificateError):
            load(path)
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
        try:
            assert repr(load(path)) == expected  # a zip file's time stamps mean nothing
        except CertificateError as error:
            assert "rejected" in str(error)


def test_a_later_version_is_named(monkeypatch):
    monkeypatch.setattr("cvarlib.saved.archive.VERSION", 0)
    with pytest.raises(CertificateError, match=r"version 1, and this release reads .* version 0"):
        load(FIXTURE)


def test_a_huge_claim_is_refused_unread(tmp_path):
    header = io.BytesIO()
    claim = {"descr": "|u1", "fortran_order": False, "shape": (10**15,)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive:
        archive.writestr("manifest.npy", header.getvalue())
    with pytest.raises(CertificateError, match="cannot have"):
        load(tmp_path / "huge.npz")


def test_a_failed_write_keeps_the_old_file(tmp_path):
    (path := tmp_path / "result.npz").write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert path.read_bytes() == b"old" and list(tmp_path.iterdir()) == [path]


def test_the_second_format_still_verifies():
    low, high = load(FIXTURE.with_name("saved_v2.npz")).bounds
    assert low.certified and high.certified and low.pmf.shape == low.problem.shape
    assert low.bracket[0] < low.value < high.value < high.bracket[1]
    assert (type(low.law).__name__, type(low.certificate[0]).__name__) == (
        "Checkerboard",
        "Piecewise",
    )


OBSERVED = pd.DataFrame(np.random.default_rng(0).lognormal(size=(200, 3)), columns=list("abc"))
FITTED = {"a": stats.expon(), "b": stats.norm(), "c": stats.poisson(3)}


@pytest.mark.parametrize(
    ("risks", "options"),
    [
        (FITTED, {"rtol": 0.01}),
        (FITTED, {"lower": lambda u: u.prod(axis=1), "upper": "gaussian:0.9", "time_limit": 0}),
        (FITTED, {"tree": "(a,b,c)", "upper": lambda u: u.prod(axis=1), "time_limit": 0}),
        (OBSERVED, {"band": "data", "width": 0.03, "rtol": 0.1}),
        (OBSERVED[["a"]], {}),
        (dict(enumerate([[0, 1, 5]] * 12)), {"upper": "frank:2", "time_limit": 0}),
    ],
)
def test_true_bounds_come_back_whole(tmp_path, risks, options):
    result = assess(risks, 0.9, **options)
    result.save(tmp_path / "result.npz")
    [level] = result.levels
    for before, after in zip(
        (level.lower, level.upper), load(tmp_path / "result.npz").bounds, strict=True
    ):
        assert repr(before) == repr(after) and before.bracket == after.bracket
        np.testing.assert_array_equal(before.pmf, after.pmf)


def first(manifest, kind):
    return next(entry for entry in manifest["objects"] if entry["kind"] == kind)


TRUE_FORGERIES = {
    "its label says": lambda arrays, manifest: first(manifest, "edge").update(width=0.5),
    "not that of a distribution": lambda arrays, manifest: first(manifest, "risk").update(error=-1),
    "makes no sense": lambda arrays, manifest: first(manifest, "edge").update(width=-0.1),
    "not a saved result": lambda arrays, manifest: first(manifest, "cover").update(kind="eval"),
    "do not fit": lambda arrays, manifest: first(manifest, "piece").update(offsets=10**9),
}


@pytest.mark.parametrize("message", TRUE_FORGERIES)
def test_a_forged_true_bound_is_rejected(tmp_path, message):
    with np.load(FIXTURE.with_name("saved_v2.npz")) as archive:
        arrays = {name: archive[name] for name in archive if name != "sha256"}
    manifest = json.loads(arrays["manifest"].tobytes())
    TRUE_FORGERIES[message](arrays, manifest)
    arrays["manifest"] = np.frombuffer(json.dumps(manifest).encode(), np.uint8)
    storage.write_arrays(tmp_path / "forged.npz", arrays)
    with pytest.raises(CertificateError, match=message):
        load(tmp_path / "forged.npz")
