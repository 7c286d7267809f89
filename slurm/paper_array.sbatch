#!/bin/bash
# The paper's six cases at the paper's sizes, one GPU each, into $RUNS/<case> (runs/paper by default).
#   sbatch slurm/paper_array.sbatch
# Options before the script's name go to SLURM, and those after it to every `sno fit`.
#SBATCH --job-name=sno-paper
#SBATCH --array=0-5
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=1
#SBATCH --gpus-per-node=1
#SBATCH --cpus-per-task=4
#SBATCH --time=12:00:00
#SBATCH --signal=USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append

export OMP_NUM_THREADS="${SLURM_CPUS_PER_TASK:-1}"

cases=(reaction_diffusion reaction_diffusion_robin poisson sine_gordon parabolic_5d viv)
name="${cases[SLURM_ARRAY_TASK_ID]}"

# Wait for the tasks to save when SLURM ends the job. It requeues a preempted job by itself.
trap : TERM

srun --kill-on-bad-exit=1 --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" \
    sno fit --trainer.devices "$SLURM_NTASKS_PER_NODE" --trainer.num_nodes "$SLURM_JOB_NUM_NODES" \
    --config "paper/$name" --run_dir "${RUNS:-runs/paper}/$name" "$@"
status=$?

# SIGUSR1 warns of the time limit. The run has saved, and the same command carries on.
if ((status == 128 + $(kill -l USR1))); then
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_${SLURM_ARRAY_TASK_ID}"
fi
exit "$status"
