# promtool test rules deploy/prometheus/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: every replica goes away, while another deployment stays
    interval: 1m
    input_series:
      - {series: 'streamcover_build_info{job="streamcover", instance="a"}', values: 1x10 stale}
      - {series: 'process_start_time_seconds{job="streamcover", instance="a"}', values: 0x10 stale}
      - {series: 'streamcover_build_info{job="other", instance="b"}', values: 1x30}
    alert_rule_test:
      - {alertname: StreamcoverDown, eval_time: 6m, exp_alerts: []}
      - {alertname: StreamcoverDown, eval_time: 15m, exp_alerts: []}
      - alertname: StreamcoverDown
        eval_time: 17m
        exp_alerts: &down
          - exp_labels: {job: streamcover, severity: critical}
            exp_annotations:
              summary: No replica stays up.
              description: No replica of streamcover can be scraped, or all keep restarting.
              runbook: docs/runbook.md#streamcoverdown

  - name: a crash loop that answers now and then
    interval: 1m
    input_series:
      - series: 'streamcover_build_info{job="streamcover", instance="a"}'
        values: 1 stale _ 1 stale _ 1 stale _
      - series: 'process_start_time_seconds{job="streamcover", instance="a"}'
        values: 0 stale _ 175 stale _ 355 stale _
    alert_rule_test:
      - {alertname: StreamcoverDown, eval_time: 6m, exp_alerts: *down}

  - name: one partition is stuck, beside a busy, an idle and a restoring one
    interval: 1m
    input_series:
      - {series: 'streamcover_lag_records{job="streamcover", partition="0"}', values: 100+50x20}
      - {series: 'streamcover_records_total{job="streamcover", partition="0"}', values: 0+9x5 45x15}
      - {series: 'streamcover_lag_records{job="streamcover", partition="1"}', values: 100+50x20}
      - {series: 'streamcover_records_total{job="streamcover", partition="1"}', values: 0+9x20}
      - {series: 'streamcover_lag_records{job="streamcover", partition="2"}', values: 0x20}
      - {series: 'streamcover_records_total{job="streamcover", partition="2"}', values: 7x20}
      - {series: 'streamcover_lag_records{job="streamcover", partition="3"}', values: 100+50x20}
      - {series: 'streamcover_records_total{job="streamcover", partition="3"}', values: 0x20}
      - series: 'streamcover_partition_state{job="streamcover", partition="3", state="restoring"}'
        values: 1x20
      # The liveness probe restarts the stuck replica, to no avail.
      - series: 'streamcover_partition_state{job="streamcover", partition="0", state="restoring"}'
        values: 0x11 1 0x7
    alert_rule_test:
      - {alertname: StreamcoverNoProgress, eval_time: 8m, exp_alerts: []}
      - alertname: StreamcoverNoProgress
        eval_time: 10m
        exp_alerts: &stuck
          - exp_labels: {job: streamcover, partition: "0", severity: critical}
            exp_annotations:
              summary: A partition has work waiting and commits nothing.
              description: Partition 0 of streamcover is stuck, so its cover is out of date.
              runbook: docs/runbook.md#streamcovernoprogress
      - {alertname: StreamcoverNoProgress, eval_time: 13m, exp_alerts: *stuck}

  - name: lag grows for two hours while some records commit, beside a partition that keeps up
    interval: 1m
    input_series:
      - {series: 'streamcover_lag_records{job="streamcover", partition="0"}', values: 0+5000000x120}
      - {series: 'streamcover_records_total{job="streamcover", partition="0"}', values: 0+5000000x120}
      - {series: 'streamcover_oldest_waiting_seconds{job="streamcover", partition="0"}', values: 0+30x120}
      - {series: 'streamcover_oldest_waiting_seconds{job="streamcover", partition="1"}', values: 2x9 900 2x110}
    alert_rule_test:
      - {alertname: StreamcoverNoProgress, eval_time: 2h, exp_alerts: []}
      - {alertname: StreamcoverOldInput, eval_time: 13m, exp_alerts: []}
      - alertname: StreamcoverOldInput
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: streamcover, partition: "0", severity: critical}
            exp_annotations:
              summary: Input has been waiting for a long time.
              description: Partition 0 of streamcover has input that has waited for 7m 30s.
              runbook: docs/runbook.md#streamcoveroldinput

  - name: a recovery that never ends
    interval: 1m
    input_series:
      - series: 'streamcover_partition_state{job="streamcover", partition="0", state="recovering"}'
        values: 0 1x10
      - series: 'streamcover_partition_state{job="streamcover", partition="1", state="recovering"}'
        values: 0 0 0 0 1 1 0x5
    alert_rule_test:
      - {alertname: StreamcoverNoProgress, eval_time: 5m, exp_alerts: *stuck}

  - name: a partition moves, and later is dropped while two replicas report another
    interval: 1m
    input_series:
      - {series: 'streamcover_input_partitions{job="streamcover", instance="a"}', values: 2x30}
      - {series: 'streamcover_input_partitions{job="streamcover", instance="b"}', values: 2x30}
      - series: 'streamcover_partition_state{job="streamcover", instance="a", partition="0", state="running"}'
        values: 1x30
      - series: 'streamcover_partition_state{job="streamcover", instance="a", partition="1", state="running"}'
        values: 1x4 stale
      - series: 'streamcover_partition_state{job="streamcover", instance="b", partition="1", state="running"}'
        values: _x7 0x8 stale
      - series: 'streamcover_partition_state{job="streamcover", instance="b", partition="0", state="running"}'
        values: _x16 1x14
    alert_rule_test:
      - {alertname: StreamcoverPartitionWithoutOwner, eval_time: 6m, exp_alerts: []}
      - {alertname: StreamcoverPartitionWithoutOwner, eval_time: 15m, exp_alerts: []}
      - alertname: StreamcoverPartitionWithoutOwner
        eval_time: 22m
        exp_alerts: &ownerless
          - exp_labels: {job: streamcover, severity: critical}
            exp_annotations:
              summary: An input partition has no owner.
              description: The replicas of streamcover leave 1 of its partitions without an owner.
              runbook: docs/runbook.md#streamcoverpartitionwithoutowner

  - name: no replica owns anything, as when the brokers are away
    interval: 1m
    input_series:
      - {series: 'streamcover_input_partitions{job="streamcover", instance="a"}', values: 1x10}
    alert_rule_test:
      - {alertname: StreamcoverPartitionWithoutOwner, eval_time: 6m, exp_alerts: *ownerless}

  - name: one restore ends in time, and one starts again on another replica
    interval: 1m
    input_series:
      - series: 'streamcover_partition_state{job="streamcover", instance="a", partition="0", state="restoring"}'
        values: 1x7 stale
      - series: 'streamcover_partition_state{job="streamcover", instance="b", partition="0", state="restoring"}'
        values: _x10 1x20
      - series: 'streamcover_partition_state{job="streamcover", instance="b", partition="1", state="restoring"}'
        values: 1x13 0x16
      - series: 'streamcover_partition_state{job="streamcover", instance="b", partition="1", state="running"}'
        values: 0x13 1x16
    alert_rule_test:
      - {alertname: StreamcoverSlowRestore, eval_time: 14m, exp_alerts: []}
      - alertname: StreamcoverSlowRestore
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: streamcover, partition: "0", severity: warning}
            exp_annotations:
              summary: A restore is slow.
              description: Partition 0 of streamcover is still restoring, and publishes nothing until it is done.
              runbook: docs/runbook.md#streamcoverslowrestore

  - name: rejections go on, and then stop
    interval: 1m
    input_series:
      - {series: 'streamcover_records_total{job="streamcover", partition="0"}', values: 0+100x60}
      - series: 'streamcover_rejected_events_total{job="streamcover", partition="0", reason="bad_json"}'
        values: 0+5x20 100x40
      - series: 'streamcover_rejected_events_total{job="streamcover", partition="0", reason="bad_id"}'
        values: 900x60
    alert_rule_test:
      - alertname: StreamcoverRejections
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: streamcover, reason: bad_json, severity: warning}
            exp_annotations:
              summary: Input is going to the dead-letter topic.
              description: 5% of the input of streamcover is rejected as bad_json.
              runbook: docs/runbook.md#streamcoverrejections
      - {alertname: StreamcoverRejections, eval_time: 40m, exp_alerts: []}

  - name: a new owner rejects records before its first scrape, and another did so long ago
    interval: 1m
    input_series:
      - {series: 'streamcover_records_total{job="streamcover", partition="0"}', values: _x60 1000x30}
      - series: 'streamcover_rejected_events_total{job="streamcover", partition="0", reason="bad_json"}'
        values: _x60 100x30
      - series: 'streamcover_last_rejection_timestamp_seconds{job="streamcover", partition="0"}'
        values: _x60 3590x30
      - series: 'streamcover_rejected_events_total{job="streamcover", partition="1", reason="bad_id"}'
        values: _x60 100x30
      - series: 'streamcover_last_rejection_timestamp_seconds{job="streamcover", partition="1"}'
        values: _x60 5x30
    alert_rule_test:
      - alertname: StreamcoverRejections
        eval_time: 62m
        exp_alerts:
          - exp_labels: {job: streamcover, reason: bad_json, severity: warning}
            exp_annotations:
              summary: Input is going to the dead-letter topic.
              description: 10% of the input of streamcover is rejected as bad_json.
              runbook: docs/runbook.md#streamcoverrejections
      - {alertname: StreamcoverRejections, eval_time: 80m, exp_alerts: []}

  - name: a few repeated deletes, and then a producer with the wrong key
    interval: 1m
    input_series:
      - series: 'streamcover_events_total{job="streamcover", partition="0", op="delete"}'
        values: 0+100x60
      - series: 'streamcover_events_total{job="streamcover", partition="0", op="insert"}'
        values: 0+9000x60
      - series: 'streamcover_unknown_deletes_total{job="streamcover", partition="0"}'
        values: 0+1x30 80+50x29
    alert_rule_test:
      - {alertname: StreamcoverUnknownDeletes, eval_time: 30m, exp_alerts: []}
      - {alertname: StreamcoverUnknownDeletes, eval_time: 40m, exp_alerts: []}
      - alertname: StreamcoverUnknownDeletes
        eval_time: 50m
        exp_alerts:
          - exp_labels: {job: streamcover, severity: warning}
            exp_annotations:
              summary: Many deletes name edges that do not exist.
              description: 50% of the deletes of streamcover find no edge. Check that producers key each event by its graph.
              runbook: docs/runbook.md#streamcoverunknowndeletes

  - name: the keys turn out to be endpoints, until that is mended
    interval: 1m
    input_series:
      - series: 'streamcover_miskeyed_input{job="streamcover", sign="keyed_by_endpoint"}'
        values: 0x4 1x5 0x20
      - {series: 'streamcover_miskeyed_input{job="streamcover", sign="split_graph"}', values: 0x30}
    alert_rule_test:
      - alertname: StreamcoverMiskeyedInput
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: streamcover, sign: keyed_by_endpoint, severity: critical}
            exp_annotations:
              summary: The input is not keyed by graph, so the cover is wrong or costs more than it needs to.
              description: The input of streamcover seems to have the wrong keys (keyed_by_endpoint). Set repartition.
              runbook: docs/runbook.md#streamcovermiskeyedinput
      - {alertname: StreamcoverMiskeyedInput, eval_time: 20m, exp_alerts: []}

  - name: a drained vertex has to stay, until another comes back
    interval: 1m
    input_series:
      - {series: 'streamcover_excess_copies{job="streamcover", partition="0"}', values: 0x4 2x5 0x10}
    alert_rule_test:
      - {alertname: StreamcoverExcessCopies, eval_time: 4m, exp_alerts: []}
      - alertname: StreamcoverExcessCopies
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: streamcover, partition: "0", severity: critical}
            exp_annotations:
              summary: Vertices have more copies than their max_copies.
              description: Partition 0 of streamcover has 2 copies too many, because some edges have nowhere else to go.
              runbook: docs/runbook.md#streamcoverexcesscopies
      - {alertname: StreamcoverExcessCopies, eval_time: 12m, exp_alerts: []}

  - name: each limit is nearly reached, on one partition or another
    interval: 1m
    input_series:
      - {series: 'streamcover_max_edges{job="streamcover", instance="a"}', values: 1000x20}
      - {series: 'streamcover_max_vertices{job="streamcover", instance="a"}', values: 100x20}
      - {series: 'streamcover_max_graphs{job="streamcover", instance="a"}', values: 10x20}
      - series: 'streamcover_edges{job="streamcover", instance="a", partition="0"}'
        values: 890x9 950x10
      - series: 'streamcover_edges{job="streamcover", instance="a", partition="1"}'
        values: 890x20
      - series: 'streamcover_vertices{job="streamcover", instance="a", partition="0"}'
        values: 80x9 92x10
      - series: 'streamcover_graphs{job="streamcover", instance="a", partition="1"}'
        values: 8x9 10x10
    alert_rule_test:
      - {alertname: StreamcoverLimitNearlyReached, eval_time: 9m, exp_alerts: []}
      - alertname: StreamcoverLimitNearlyReached
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: streamcover, partition: "0", limit: max_edges, severity: warning}
            exp_annotations:
              <<: &full
                summary: A partition is nearly full.
                runbook: docs/runbook.md#streamcoverlimitnearlyreached
              description: Partition 0 of streamcover is at 95% of max_edges.
          - exp_labels: {job: streamcover, partition: "0", limit: max_vertices, severity: warning}
            exp_annotations:
              <<: *full
              description: Partition 0 of streamcover is at 92% of max_vertices.
          - exp_labels: {job: streamcover, partition: "1", limit: max_graphs, severity: warning}
            exp_annotations:
              <<: *full
              description: Partition 1 of streamcover is at 100% of max_graphs.

  - name: a ratio stays high, beside a spike, a good cover and an empty partition
    interval: 1m
    input_series:
      - {series: 'streamcover_cover_cost{job="streamcover", partition="0"}', values: 260x70}
      - {series: 'streamcover_lower_bound{job="streamcover", partition="0"}', values: 100x70}
      - {series: 'streamcover_cover_cost{job="streamcover", partition="1"}', values: 120x40 300x29}
      - {series: 'streamcover_lower_bound{job="streamcover", partition="1"}', values: 100x70}
      - {series: 'streamcover_cover_cost{job="streamcover", partition="2"}', values: 240x70}
      - {series: 'streamcover_lower_bound{job="streamcover", partition="2"}', values: 10x70}
      # Limits can put a good cover far above the bound that ignores them.
      - {series: 'streamcover_limited_bound{job="streamcover", partition="2"}', values: 100x70}
      - {series: 'streamcover_cover_cost{job="streamcover", partition="3"}', values: 0x70}
      - {series: 'streamcover_lower_bound{job="streamcover", partition="3"}', values: 0x70}
    alert_rule_test:
      - {alertname: StreamcoverHighCertifiedRatio, eval_time: 59m, exp_alerts: []}
      - alertname: StreamcoverHighCertifiedRatio
        eval_time: 61m
        exp_alerts:
          - exp_labels: {job: streamcover, partition: "0", severity: warning}
            exp_annotations:
              summary: The cover may cost far more than it needs to.
              description: Partition 0 of streamcover costs 2.6 times its lower bound.
              runbook: docs/runbook.md#streamcoverhighcertifiedratio

  - name: one small part of a spread graph has a loose bound, and later the large part too
    interval: 1m
    input_series:
      - {series: 'streamcover_graph_parts{job="streamcover"}', values: 2x140}
      - {series: 'streamcover_cover_cost{job="streamcover", partition="0"}', values: 30x70 10x70}
      - {series: 'streamcover_limited_bound{job="streamcover", partition="0"}', values: 10x140}
      - {series: 'streamcover_cover_cost{job="streamcover", partition="1"}', values: 110x70 300x70}
      - {series: 'streamcover_limited_bound{job="streamcover", partition="1"}', values: 100x140}
    alert_rule_test:
      - {alertname: StreamcoverHighCertifiedRatio, eval_time: 69m, exp_alerts: []}
      - alertname: StreamcoverHighCertifiedRatio
        eval_time: 135m
        exp_alerts:
          - exp_labels: {job: streamcover, partition: "1", severity: warning}
            exp_annotations:
              summary: The cover may cost far more than it needs to.
              description: Partition 1 of streamcover costs 3 times its lower bound.
              runbook: docs/runbook.md#streamcoverhighcertifiedratio

  - name: one replica fills up
    interval: 1m
    input_series:
      - {series: 'process_resident_memory_bytes{job="streamcover", instance="a"}', values: 60x9 72x9}
      - {series: 'streamcover_max_memory_bytes{job="streamcover", instance="a"}', values: 100x19}
      - {series: 'process_resident_memory_bytes{job="streamcover", instance="b"}', values: 90x19}
      - {series: 'streamcover_max_memory_bytes{job="streamcover", instance="b"}', values: 200x19}
    alert_rule_test:
      - {alertname: StreamcoverMemoryNearlyFull, eval_time: 9m, exp_alerts: []}
      - alertname: StreamcoverMemoryNearlyFull
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: streamcover, severity: warning}
            exp_annotations:
              summary: A replica is running out of memory.
              description: A replica of streamcover uses 72% of its memory.
              runbook: docs/runbook.md#streamcovermemorynearlyfull

  - name: a partition waits for memory, until it runs
    interval: 1m
    input_series:
      - {series: 'streamcover_waiting_reason{job="streamcover", partition="1", reason="memory"}', values: 1x5 0x5}
      - {series: 'streamcover_partition_state{job="streamcover", partition="1", state="running"}', values: 0x5 1x5}
    alert_rule_test:
      - {alertname: StreamcoverPartitionDoesNotFit, eval_time: 6m, exp_alerts: []}
      - alertname: StreamcoverPartitionDoesNotFit
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: streamcover, partition: "1", severity: critical}
            exp_annotations:
              summary: No replica has the memory for a partition.
              description: Partition 1 of streamcover publishes nothing until there is room for it.
              runbook: docs/runbook.md#streamcoverpartitiondoesnotfit

  - name: a standby falls behind
    interval: 1m
    input_series:
      - {series: 'streamcover_standby_lag_seconds{job="streamcover", partition="1"}', values: 1x19 60+60x20}
    alert_rule_test:
      - {alertname: StreamcoverStandbyNotWarm, eval_time: 19m, exp_alerts: []}
      - alertname: StreamcoverStandbyNotWarm
        eval_time: 36m
        exp_alerts:
          - exp_labels: {job: streamcover, severity: warning}
            exp_annotations:
              summary: A partition has no warm standby, so a failover would be slow.
              description: A standby of streamcover is far behind, or a replica cannot hold a partition that it was given.
              runbook: docs/runbook.md#streamcoverstandbynotwarm

  - name: a standby is dropped, and tried again now and then
    interval: 1m
    input_series:
      - {series: 'streamcover_declined_partitions{job="streamcover"}', values: 0x19 1x9 0 1x9}
    alert_rule_test:
      - {alertname: StreamcoverStandbyNotWarm, eval_time: 19m, exp_alerts: []}
      - alertname: StreamcoverStandbyNotWarm
        eval_time: 36m
        exp_alerts:
          - exp_labels: {job: streamcover, severity: warning}
            exp_annotations:
              summary: A partition has no warm standby, so a failover would be slow.
              description: A standby of streamcover is far behind, or a replica cannot hold a partition that it was given.
              runbook: docs/runbook.md#streamcoverstandbynotwarm

  - name: a new snapshot leaves rows out
    interval: 1m
    input_series:
      - {series: 'streamcover_stale_rows{job="streamcover", partition="router"}', values: 0x9 4x9}
    alert_rule_test:
      - {alertname: StreamcoverStaleRows, eval_time: 9m, exp_alerts: []}
      - alertname: StreamcoverStaleRows
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: streamcover, partition: router, severity: warning}
            exp_annotations:
              summary: Rows that have left their table are still covered.
              description: Partition router of streamcover holds 4 rows that the latest snapshot left out.
              runbook: docs/runbook.md#streamcoverstalerows

  - name: a table's beginning is gone, while jobs only wait a moment for their workers
    interval: 1m
    input_series:
      - {series: 'streamcover_table_problems{job="streamcover", partition="router", problem="beginning_gone"}', values: 1x20}
      - {series: 'streamcover_table_problems{job="streamcover", partition="router", problem="job_without_worker"}', values: 0x8 3x4 0x7}
    alert_rule_test:
      - {alertname: StreamcoverTableProblem, eval_time: 9m, exp_alerts: []}
      - alertname: StreamcoverTableProblem
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: streamcover, problem: beginning_gone, severity: warning}
            exp_annotations:
              summary: The cover may not match the tables.
              description: The tables of streamcover have the problem beginning_gone. Run streamcover doctor for the remedy.
              runbook: docs/runbook.md#streamcovertableproblem
