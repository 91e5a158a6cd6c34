"""Lay small.yaml over the params.yaml of the current folder."""

from pathlib import Path

from omegaconf import OmegaConf

small = OmegaConf.load(Path(__file__).with_name("small.yaml"))
OmegaConf.save(OmegaConf.merge(OmegaConf.load("params.yaml"), small), "params.yaml")
