# shellcheck shell=bash
# All that is particular to SLURM. For PBS or LSF, change this file alone; the lines are at its end.
# Both functions print the job's id. FOLDER holds SCRIPT and gets the logs.

# shellcheck disable=SC2034  # read by common.sh
TASK_VARIABLE=SLURM_ARRAY_TASK_ID

# submit_array FOLDER SCRIPT TASKS
submit_array() {
    slurm_submit "$1" --job-name=adcg --array="1-$3" --cpus-per-task="$ADCG_CPUS" "$2"
}

# submit_after FOLDER SCRIPT JOB ok|any CPUS
submit_after() {
    slurm_submit "$1" --job-name=adcg-finish --dependency="after$4:$3" --kill-on-invalid-dep=yes \
        --cpus-per-task="$5" "$2"
}

# From inside the folder and with the default log names, because --output would expand a % or a \ in the path.
slurm_submit() {
    local folder=$1 extra job
    shift
    read -r -a extra <<<"${ADCG_SUBMIT_OPTIONS:-}"
    job=$(cd -- "$folder" && sbatch --parsable --requeue --open-mode=append ${extra[@]+"${extra[@]}"} "$@") || return
    echo "${job%%;*}"
}

# For another scheduler, replace the above with one of these. Both are untried.
#
# PBS Pro, which wants an array of at least two tasks:
#   TASK_VARIABLE=PBS_ARRAY_INDEX
#   pbs_submit() { (cd -- "$1" && shift && qsub -V -r y -j oe ${ADCG_SUBMIT_OPTIONS:-} "$@"); }
#   submit_array() { pbs_submit "$1" -J "1-$3" -l "select=1:ncpus=$ADCG_CPUS" "$2"; }
#   submit_after() { pbs_submit "$1" -W "depend=after$4:$3" -l "select=1:ncpus=$5" "$2"; }
#
# LSF:
#   TASK_VARIABLE=LSB_JOBINDEX
#   lsf_submit() {
#       (cd -- "$1" && shift && bsub -r -R 'span[hosts=1]' -o 'lsf-%J_%I.out' ${ADCG_SUBMIT_OPTIONS:-} "$@") |
#           sed -n 's/^Job <\([0-9]*\)>.*/\1/p'
#   }
#   submit_array() { lsf_submit "$1" -J "adcg[1-$3]" -n "$ADCG_CPUS" "./$2"; }
#   submit_after() { lsf_submit "$1" -w "$([ "$4" = ok ] && echo done || echo ended)($3)" -n "$5" "./$2"; }
