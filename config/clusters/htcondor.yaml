cluster:
  kind: htcondor
  jobs: 16
  cores: 4
  memory: 8 GB
  disk: 1 GB
  job_extra_directives: {+MaxRuntime: 7200}
task_seconds: 30
