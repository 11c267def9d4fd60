# For PBS Professional, OpenPBS and Torque. `sdtr job-script` shows which syntax was chosen.
cluster:
  kind: pbs
  jobs: 4
  cores: 16
  memory: 32 GB
  walltime: "02:00:00"
  queue: workq
  account: my-project
  # resource_spec: nodes=1:ppn=16,mem=32gb  # replaces the request for cores and memory
task_seconds: 30
