# conda env create && conda activate cvarlib && dvc repro
name: cvarlib
channels: [conda-forge]
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r requirements.txt
      - -e .
