# Generated from the Helm chart by `python -m deploy`. Do not edit.
groups:
  - name: streamcover
    rules:
      - alert: StreamcoverDown
        expr: |-
          absent(streamcover_build_info{job="streamcover"})
          or max by (namespace, job) (time() - process_start_time_seconds{job="streamcover"}) < 120
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "No replica stays up."
          description: "No replica of {{ $labels.job }} can be scraped, or all keep restarting."
          runbook: docs/runbook.md#streamcoverdown
      - alert: StreamcoverExcessCopies
        expr: |-
          max by (namespace, job, partition) (streamcover_excess_copies{job="streamcover"})
          > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "Vertices have more copies than their max_copies."
          description: "Partition {{ $labels.partition }} of {{ $labels.job }} has {{ $value }} copies too many, because some edges have nowhere else to go."
          runbook: docs/runbook.md#streamcoverexcesscopies
      - alert: StreamcoverHighCertifiedRatio
        expr: |-
          max by (namespace, job, partition) (streamcover_cover_cost{job="streamcover"} / (streamcover_limited_bound{job="streamcover"} or streamcover_lower_bound{job="streamcover"})) > 2.5
          unless on (namespace, job) (
            max by (namespace, job) (streamcover_graph_parts{job="streamcover"}) > 1
            and sum by (namespace, job) (streamcover_cover_cost{job="streamcover"}) <= 2.5 * sum by (namespace, job) ((streamcover_limited_bound{job="streamcover"} or streamcover_lower_bound{job="streamcover"}))
          )
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: "The cover may cost far more than it needs to."
          description: "Partition {{ $labels.partition }} of {{ $labels.job }} costs {{ $value | humanize }} times its lower bound."
          runbook: docs/runbook.md#streamcoverhighcertifiedratio
      - alert: StreamcoverLimitNearlyReached
        expr: |-
          max by (namespace, job, partition, limit) (
            label_replace(
              streamcover_edges{job="streamcover"} / ignoring (partition) group_left streamcover_max_edges{job="streamcover"},
              "limit", "max_edges", "", ""
            )
            or label_replace(
              streamcover_vertices{job="streamcover"} / ignoring (partition) group_left streamcover_max_vertices{job="streamcover"},
              "limit", "max_vertices", "", ""
            )
            or label_replace(
              streamcover_graphs{job="streamcover"} / ignoring (partition) group_left streamcover_max_graphs{job="streamcover"},
              "limit", "max_graphs", "", ""
            )
          ) > 0.9
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "A partition is nearly full."
          description: "Partition {{ $labels.partition }} of {{ $labels.job }} is at {{ $value | humanizePercentage }} of {{ $labels.limit }}."
          runbook: docs/runbook.md#streamcoverlimitnearlyreached
      - alert: StreamcoverMemoryNearlyFull
        expr: |-
          max by (namespace, job) (process_resident_memory_bytes{job="streamcover"} / streamcover_max_memory_bytes{job="streamcover"})
          > 0.7
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "A replica is running out of memory."
          description: "A replica of {{ $labels.job }} uses {{ $value | humanizePercentage }} of its memory."
          runbook: docs/runbook.md#streamcovermemorynearlyfull
      - alert: StreamcoverMiskeyedInput
        expr: |-
          max by (namespace, job, sign) (max_over_time(streamcover_miskeyed_input{job="streamcover"}[5m])) == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "The input is not keyed by graph, so the cover is wrong or costs more than it needs to."
          description: "The input of {{ $labels.job }} seems to have the wrong keys ({{ $labels.sign }}). Set repartition."
          runbook: docs/runbook.md#streamcovermiskeyedinput
      - alert: StreamcoverNoProgress
        expr: |-
          (
            max by (namespace, job, partition) (max_over_time(streamcover_lag_records{job="streamcover"}[2m])) > 0
            or max by (namespace, job, partition) (streamcover_partition_state{job="streamcover", state="recovering"}) == 1
          )
          unless sum by (namespace, job, partition) (rate(streamcover_records_total{job="streamcover"}[2m])) > 0
          unless max by (namespace, job, partition) (min_over_time(streamcover_partition_state{job="streamcover", state="restoring"}[2m])) == 1
        for: 3m
        labels:
          severity: critical
        annotations:
          summary: "A partition has work waiting and commits nothing."
          description: "Partition {{ $labels.partition }} of {{ $labels.job }} is stuck, so its cover is out of date."
          runbook: docs/runbook.md#streamcovernoprogress
      - alert: StreamcoverOldInput
        expr: |-
          max by (namespace, job, partition) (max_over_time(streamcover_oldest_waiting_seconds{job="streamcover"}[2m]))
          > 300
        for: 3m
        labels:
          severity: critical
        annotations:
          summary: "Input has been waiting for a long time."
          description: "Partition {{ $labels.partition }} of {{ $labels.job }} has input that has waited for {{ $value | humanizeDuration }}."
          runbook: docs/runbook.md#streamcoveroldinput
      - alert: StreamcoverPartitionDoesNotFit
        expr: |-
          max by (namespace, job, partition) (max_over_time(streamcover_waiting_reason{job="streamcover", reason="memory"}[2m])) == 1
          unless max by (namespace, job, partition) (streamcover_partition_state{job="streamcover", state="running"}) == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "No replica has the memory for a partition."
          description: "Partition {{ $labels.partition }} of {{ $labels.job }} publishes nothing until there is room for it."
          runbook: docs/runbook.md#streamcoverpartitiondoesnotfit
      - alert: StreamcoverPartitionWithoutOwner
        expr: |-
          max by (namespace, job) (streamcover_input_partitions{job="streamcover"})
          - (
            count by (namespace, job) (count by (namespace, job, partition) (streamcover_partition_state{job="streamcover"}))
            or 0 * max by (namespace, job) (streamcover_input_partitions{job="streamcover"})
          ) > 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "An input partition has no owner."
          description: "The replicas of {{ $labels.job }} leave {{ $value }} of its partitions without an owner."
          runbook: docs/runbook.md#streamcoverpartitionwithoutowner
      - alert: StreamcoverRejections
        expr: |-
          sum by (namespace, job, reason) (
            (
              max_over_time(streamcover_rejected_events_total{job="streamcover"}[15m]) unless streamcover_rejected_events_total{job="streamcover"} offset 15m
              and ignoring (reason) time() - max_over_time(streamcover_last_rejection_timestamp_seconds{job="streamcover"}[15m]) < 900
            )
            or increase(streamcover_rejected_events_total{job="streamcover"}[15m])
          )
          / ignoring (reason) group_left
          sum by (namespace, job) (
            (max_over_time(streamcover_records_total{job="streamcover"}[15m]) unless streamcover_records_total{job="streamcover"} offset 15m)
            or increase(streamcover_records_total{job="streamcover"}[15m])
          )
          > 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "Input is going to the dead-letter topic."
          description: "{{ $value | humanizePercentage }} of the input of {{ $labels.job }} is rejected as {{ $labels.reason }}."
          runbook: docs/runbook.md#streamcoverrejections
      - alert: StreamcoverSlowRestore
        expr: |-
          max by (namespace, job, partition) (max_over_time(streamcover_partition_state{job="streamcover", state="restoring"}[5m])) == 1
          unless max by (namespace, job, partition) (streamcover_partition_state{job="streamcover", state="running"}) == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "A restore is slow."
          description: "Partition {{ $labels.partition }} of {{ $labels.job }} is still restoring, and publishes nothing until it is done."
          runbook: docs/runbook.md#streamcoverslowrestore
      - alert: StreamcoverStaleRows
        expr: |-
          max by (namespace, job, partition) (streamcover_stale_rows{job="streamcover"}) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Rows that have left their table are still covered."
          description: "Partition {{ $labels.partition }} of {{ $labels.job }} holds {{ $value }} rows that the latest snapshot left out."
          runbook: docs/runbook.md#streamcoverstalerows
      - alert: StreamcoverStandbyNotWarm
        expr: |-
          max by (namespace, job) (streamcover_standby_lag_seconds{job="streamcover"})
          > 30
          or max by (namespace, job) (max_over_time(streamcover_declined_partitions{job="streamcover"}[5m])) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "A partition has no warm standby, so a failover would be slow."
          description: "A standby of {{ $labels.job }} is far behind, or a replica cannot hold a partition that it was given."
          runbook: docs/runbook.md#streamcoverstandbynotwarm
      - alert: StreamcoverTableProblem
        expr: |-
          max by (namespace, job, problem) (streamcover_table_problems{job="streamcover"}) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "The cover may not match the tables."
          description: "The tables of {{ $labels.job }} have the problem {{ $labels.problem }}. Run streamcover doctor for the remedy."
          runbook: docs/runbook.md#streamcovertableproblem
      - alert: StreamcoverUnknownDeletes
        expr: |-
          sum by (namespace, job) (rate(streamcover_unknown_deletes_total{job="streamcover"}[10m]))
          / sum by (namespace, job) (rate(streamcover_events_total{job="streamcover", op="delete"}[10m]))
          > 0.05
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "Many deletes name edges that do not exist."
          description: "{{ $value | humanizePercentage }} of the deletes of {{ $labels.job }} find no edge. Check that producers key each event by its graph."
          runbook: docs/runbook.md#streamcoverunknowndeletes
