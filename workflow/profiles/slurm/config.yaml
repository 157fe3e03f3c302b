# snakemake --profile workflow/profiles/slurm, or lbar run --slurm.
# Needs the `slurm` extra. Add your slurm_account and slurm_partition under default-resources.
executor: slurm
jobs: 50
retries: 1
latency-wait: 30
keep-going: true
rerun-incomplete: true
default-resources:
  mem_mb: 1000
  runtime: 10
# A stock takes seconds, so several go into each Slurm job.
group-components:
  lengths: 16
  stock: 4
  batch: 2
