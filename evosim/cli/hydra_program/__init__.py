"""evosim as a Hydra program: `evosim key=value`, `evosim -m`, and Hydra's flags.

app          what each flag does, and a single run; `arguments` splits the command line
composer     Hydra's composition; `config_files` reads the files, and `layers` merges them
multirun     `evosim -m`; `sweep_plan` lists its jobs, and `job_folders` places them
launchers    sees those jobs through; `slurm` asks the cluster about them
objective    the number that Optuna minimises or maximises
private_api  all that is used of the libraries beyond their public interfaces
"""
