# The same deployments as in each workspace's prefect.yaml. Set PDWATCH_WORKSPACE to an absolute path first.
name: pdwatch
pull: []
deployments:
  - name: monthly-update
    entrypoint: pdwatch.flows.monthly.monthly_update
    description: Fetches, then publishes the month before the one it was scheduled in, and any missed.
    parameters:
      workspace: "{{ $PDWATCH_WORKSPACE }}"
    schedules:
      - cron: "0 6 2 * *"
        timezone: UTC
    work_pool: &pool
      name: pdwatch
      job_variables:
        env:
          PREFECT_LOGGING_EXTRA_LOGGERS: pdwatch
  - name: quarterly-review
    entrypoint: pdwatch.flows.review.review
    description: Writes the review pack for every model.
    parameters:
      workspace: "{{ $PDWATCH_WORKSPACE }}"
    schedules:
      - cron: "0 6 5 1,4,7,10 *"
        timezone: UTC
    work_pool: *pool
  - name: recalibration
    entrypoint: pdwatch.flows.development.recalibrate
    description: Registers a recalibrated candidate, on demand. It approves nothing.
    parameters:
      workspace: "{{ $PDWATCH_WORKSPACE }}"
      name: statement
    work_pool: *pool
