cluster:
  kind: sge
  jobs: 8
  cores: 8
  memory: 16 GB
  walltime: "02:00:00"
  queue: all.q
  account: my-project
  # Sites name these differently, so cores and memory must be asked for here as well.
  # `sdtr submit` leaves out -pe for the driver, and gives h_vmem its --memory.
  job_extra_directives: [-pe smp 8]
  resource_spec: h_vmem=2G
task_seconds: 30
