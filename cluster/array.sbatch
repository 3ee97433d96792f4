#!/usr/bin/env bash
# A sweep as a Slurm job array. Each task runs its own part, and no task talks to another:
#
#     sbatch --array=0-99 cluster/array.sbatch configs/paper.toml --out results/paper
#     bnsweep status results/paper                      # when they have ended
#     bnsweep merge results/paper -o results/compact    # the same rows in few files
#
# Activate bnsweep's environment first, or set PYTHON. The same sbatch command resumes parts that did not finish.
# To run only some of them again, say how many there are: PARTS=100 sbatch --array=7,31 …
#
#SBATCH --job-name=bnsweep
#SBATCH --array=0-7
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
#SBATCH --requeue
set -euo pipefail

if [[ -n ${PARTS:-} ]]; then
    part=$SLURM_ARRAY_TASK_ID/$PARTS
else
    part=$(((SLURM_ARRAY_TASK_ID - SLURM_ARRAY_TASK_MIN) / ${SLURM_ARRAY_TASK_STEP:-1}))/$SLURM_ARRAY_TASK_COUNT
fi
exec "${PYTHON:-python}" -m pipeline submit "$@" --shard "$part" --workers "${SLURM_CPUS_PER_TASK:-1}"
