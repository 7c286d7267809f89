#!/bin/bash
# One fit on one node, with a task per device. Submit it from an environment that has sno:
#   sbatch --ntasks-per-node=4 --gpus-per-node=4 --cpus-per-task=4 slurm/one_node.sbatch --config sine_gordon
# Options before the script's name go to SLURM, and those after it to `sno fit`.
#SBATCH --job-name=sno
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=2
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append

export OMP_NUM_THREADS="${SLURM_CPUS_PER_TASK:-1}"

# Wait for the tasks to save when SLURM ends the job. It requeues a preempted job by itself.
trap : TERM

srun --kill-on-bad-exit=1 --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" \
    sno fit --trainer.devices "$SLURM_NTASKS_PER_NODE" --trainer.num_nodes "$SLURM_JOB_NUM_NODES" "$@"
status=$?

# SIGUSR1 warns of the time limit. The run has saved, and the same command carries on.
if ((status == 128 + $(kill -l USR1))); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
