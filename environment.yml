# The conda route, which adds Quarto. In the checkout:
#   conda env create -f environment.yml && conda activate lbar
name: lbar
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - quarto>=1.7
  - pip
  - pip:
      - -r requirements.lock
      - .
