cluster:
  kind: lsf
  jobs: 4
  cores: 16
  memory: 32 GB
  walltime: "02:00:00"
  queue: normal
  account: my-project
  lsf_units: mb
task_seconds: 30
