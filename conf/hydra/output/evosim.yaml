# @package hydra
# Down to the microsecond, so that runs which start together get a folder each.
run:
  dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
sweep:
  dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  subdir: ${hydra.job.num}
