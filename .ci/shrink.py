"""Lay the small settings of this folder over the parameter files of the current folder."""

from pathlib import Path

from omegaconf import OmegaConf

for full, small in {
    "params.yaml": "small.yaml",
    "benchmarks.yaml": "small-benchmarks.yaml",
}.items():
    overlay = OmegaConf.load(Path(__file__).with_name(small))
    OmegaConf.save(OmegaConf.merge(OmegaConf.load(full), overlay), full)
