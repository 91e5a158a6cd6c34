"""Lay the small settings of this folder over the parameter files of the current folder."""

from pathlib import Path

from omegaconf import OmegaConf

for full, small in {
    "params.yaml": "small.yaml",
    "benchmarks.yaml": "small-benchmarks.yaml",
}.items():
    if (overlay := Path(__file__).with_name(small)).exists():
        OmegaConf.save(OmegaConf.merge(OmegaConf.load(full), OmegaConf.load(overlay)), full)
