# Give `sdtr run` or `sdtr submit` on a login node, in a folder that the compute nodes can see.
cluster:
  kind: slurm
  jobs: 4
  cores: 16  # for each job, as are memory and walltime
  memory: 32 GB
  walltime: "02:00:00"
  queue: compute
  account: my-project
  # interface: ib0  # of the compute nodes
  # scheduler_interface: eth1  # of the login node, if it is named differently
  job_script_prologue: [module load python]  # other keys go to dask-jobqueue
task_seconds: 30
