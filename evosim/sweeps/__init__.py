"""Many runs of one scenario: their design, execution and storage.

The ways in:  api (`sweep`), stored (`load`, `resume`), branches, reruns, combine and combining/
Planning:     design, study, study_warnings, labels
Running:      execution, which uses processes or cluster
On disk:      folder, encoding, loading
For what earlier releases stored:  version_2, old_pickles, old_readers

Pickles and Dask workers of earlier releases name combine, folder, study and cluster, so those stay
where they are.
"""
