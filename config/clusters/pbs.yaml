cluster:
  kind: pbs
  jobs: 4
  cores: 16
  memory: 32 GB
  walltime: "02:00:00"
  queue: workq
  account: my-project
task_seconds: 30
