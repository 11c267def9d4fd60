# conda env create -f environment.yml && conda activate sdtr && sdtr run
name: sdtr
channels: [conda-forge, bioconda]
dependencies:
  - python>=3.11
  - click>=8.2
  - cryptography>=44
  - dask-core>=2026.11
  - dask-jobqueue>=0.9
  - distributed>=2026.11
  - h5netcdf>=1.8
  - h5py>=3.12
  - jinja2>=3.1
  - matplotlib-base>=3.10
  - numba>=0.68,<0.69
  - numpy>=2.2
  - pandas>=2.2
  - pillow>=11
  - platformdirs>=4
  - psutil>=7
  - pydantic>=2.11
  - pyyaml>=6
  - rich>=14
  - scipy>=1.15
  - snakemake-minimal>=9.27,<10
  - xarray>=2026.9
  - zarr>=3.1,<4
  - pip
  - pip:
      - --editable .
