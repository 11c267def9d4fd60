# Every key is optional. `sdtr run --dry-run` checks this file and says what it would cost.

preset: quick  # smoke (for tests), quick, or paper
seed: 1

# Your own grids. `sdtr run sweeps` writes each to results/sweeps/NAME.zarr.
# sweeps:
#   mine:
#     description: A first look at the phase boundary
#     grid:  # any of D, decay, mu, nu, w, w_ts, w_tr, w_ds, w_dr, dt, ...; the rest stay at base
#       D: [0.02, 0.1]
#       mu: 0.5
#       w: {start: 0.1, stop: 0.3, num: 5}  # add `log: true` for equal ratios
#     t_max: 200
#     realizations: 2000

# Where simulations run. Without this block: on every core of this machine.
# cluster:
#   kind: slurm  # or pbs, sge, lsf, htcondor; `sdtr job-script` shows the job
#   jobs: 4
#   cores: 16
#   memory: 32 GB
#   walltime: "02:00:00"

# Changes to the preset's studies. The end of results/report.html lists their keys.
# studies:
#   spreading:
#     realizations: 20000

# memory_limit: 2 GB  # for one realization
# task_seconds: 5  # the work in one task, and so in one stored file
