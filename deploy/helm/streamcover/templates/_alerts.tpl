{{/*
Each alert's query and text, by its key in .Values.alerts. No result keeps a pod's labels, so an
alert goes on when a partition moves or a pod restarts.
*/}}
{{- define "streamcover.alerts" -}}
{{- $ours := include "streamcover.series" . }}
{{- $job := "by (namespace, job)" }}
{{- $partition := "by (namespace, job, partition)" }}
{{- $where := "Partition {{ $labels.partition }} of {{ $labels.job }}" }}
{{- $share := "{{ $value | humanizePercentage }}" }}

{{- /* The age catches a crash loop, in which a replica answers now and then. */}}
down:
  expr: |
    absent(streamcover_build_info{ {{- $ours -}} })
    or max {{ $job }} (time() - process_start_time_seconds{ {{- $ours -}} }) < 120
  summary: No replica stays up.
  description: "No replica of {{ "{{ $labels.job }}" }} can be scraped, or all keep restarting."

noProgress:
  expr: |
    (
      max {{ $partition }} (max_over_time(streamcover_lag_records{ {{- $ours -}} }[2m])) > 0
      or max {{ $partition }} (streamcover_partition_state{ {{- $ours }}, state="recovering"}) == 1
    )
    unless sum {{ $partition }} (rate(streamcover_records_total{ {{- $ours -}} }[2m])) > 0
    unless max {{ $partition }} (min_over_time(streamcover_partition_state{ {{- $ours }}, state="restoring"}[2m])) == 1
  summary: A partition has work waiting and commits nothing.
  description: "{{ $where }} is stuck, so its cover is out of date."

{{- /* The window covers a change of owner, during which the partition has no series. */}}
oldInput:
  expr: |
    max {{ $partition }} (max_over_time(streamcover_oldest_waiting_seconds{ {{- $ours -}} }[2m]))
    > {{ include "streamcover.text" .Values.alerts.oldInput.threshold }}
  summary: Input has been waiting for a long time.
  description: "{{ $where }} has input that has waited for {{ "{{ $value | humanizeDuration }}" }}."

partitionWithoutOwner:
  expr: |
    max {{ $job }} (streamcover_input_partitions{ {{- $ours -}} })
    - (
      count {{ $job }} (count {{ $partition }} (streamcover_partition_state{ {{- $ours -}} }))
      or 0 * max {{ $job }} (streamcover_input_partitions{ {{- $ours -}} })
    ) > 0
  summary: An input partition has no owner.
  description: "The replicas of {{ "{{ $labels.job }}" }} leave {{ "{{ $value }}" }} of its partitions without an owner."

slowRestore:
  expr: |
    max {{ $partition }} (max_over_time(streamcover_partition_state{ {{- $ours }}, state="restoring"}[5m])) == 1
    unless max {{ $partition }} (streamcover_partition_state{ {{- $ours }}, state="running"}) == 1
  summary: A restore is slow.
  description: "{{ $where }} is still restoring, and publishes nothing until it is done."

{{- /* A new owner's counters can start above 0, and increase() misses all before the first scrape. */}}
{{- $rejected := printf "streamcover_rejected_events_total{%s}" $ours }}
{{- /* With a router, the engines count the same records again. */}}
{{- $records := printf "streamcover_records_total{%s%s}" $ours (ternary ", partition=\"router\"" "" (eq (toString .Values.settings.repartition) "true")) }}
rejections:
  expr: |
    sum by (namespace, job, reason) (
      (
        max_over_time({{ $rejected }}[15m]) unless {{ $rejected }} offset 15m
        and ignoring (reason) time() - max_over_time(streamcover_last_rejection_timestamp_seconds{ {{- $ours -}} }[15m]) < 900
      )
      or increase({{ $rejected }}[15m])
    )
    / ignoring (reason) group_left
    sum {{ $job }} (
      (max_over_time({{ $records }}[15m]) unless {{ $records }} offset 15m)
      or increase({{ $records }}[15m])
    )
    > {{ include "streamcover.text" .Values.alerts.rejections.threshold }}
  summary: Input is going to the dead-letter topic.
  description: "{{ $share }} of the input of {{ "{{ $labels.job }} is rejected as {{ $labels.reason }}" }}."

unknownDeletes:
  expr: |
    sum {{ $job }} (rate(streamcover_unknown_deletes_total{ {{- $ours -}} }[10m]))
    / sum {{ $job }} (rate(streamcover_events_total{ {{- $ours }}, op="delete"}[10m]))
    > {{ include "streamcover.text" .Values.alerts.unknownDeletes.threshold }}
  summary: Many deletes name edges that do not exist.
  description: "{{ $share }} of the deletes of {{ "{{ $labels.job }}" }} find no edge. Check that producers key each event by its graph."

miskeyedInput:
  expr: |
    max by (namespace, job, sign) (max_over_time(streamcover_miskeyed_input{ {{- $ours -}} }[5m])) == 1
  summary: The input is not keyed by graph, so the cover is wrong or costs more than it needs to.
  description: "The input of {{ "{{ $labels.job }} seems to have the wrong keys ({{ $labels.sign }})" }}. Set repartition."

excessCopies:
  expr: |
    max {{ $partition }} (streamcover_excess_copies{ {{- $ours -}} })
    > {{ include "streamcover.text" .Values.alerts.excessCopies.threshold }}
  summary: Vertices have more copies than their max_copies.
  description: "{{ $where }} has {{ "{{ $value }}" }} copies too many, because some edges have nowhere else to go."

limitNearlyReached:
  expr: |
    max by (namespace, job, partition, limit) (
      {{- range $i, $what := list "edges" "vertices" "graphs" }}
      {{ if $i }}or {{ end }}label_replace(
        streamcover_{{ $what }}{ {{- $ours -}} } / ignoring (partition) group_left streamcover_max_{{ $what }}{ {{- $ours -}} },
        "limit", "max_{{ $what }}", "", ""
      )
      {{- end }}
    ) > {{ include "streamcover.text" .Values.alerts.limitNearlyReached.threshold }}
  summary: A partition is nearly full.
  description: "{{ $where }} is at {{ $share }} of {{ "{{ $labels.limit }}" }}."

memoryNearlyFull:
  expr: |
    max {{ $job }} (process_resident_memory_bytes{ {{- $ours -}} } / streamcover_max_memory_bytes{ {{- $ours -}} })
    > {{ include "streamcover.text" .Values.alerts.memoryNearlyFull.threshold }}
  summary: A replica is running out of memory.
  description: "A replica of {{ "{{ $labels.job }}" }} uses {{ $share }} of its memory."

partitionDoesNotFit:
  expr: |
    max {{ $partition }} (max_over_time(streamcover_waiting_reason{ {{- $ours }}, reason="memory"}[2m])) == 1
    unless max {{ $partition }} (streamcover_partition_state{ {{- $ours }}, state="running"}) == 1
  summary: No replica has the memory for a partition.
  description: "{{ $where }} publishes nothing until there is room for it."

standbyNotWarm:
  expr: |
    max {{ $job }} (streamcover_standby_lag_seconds{ {{- $ours -}} })
    > {{ include "streamcover.text" .Values.alerts.standbyNotWarm.threshold }}
    or max {{ $job }} (max_over_time(streamcover_declined_partitions{ {{- $ours -}} }[5m])) > 0
  summary: A partition has no warm standby, so a failover would be slow.
  description: "A standby of {{ "{{ $labels.job }}" }} is far behind, or a replica cannot hold a partition that it was given."

staleRows:
  expr: |
    max {{ $partition }} (streamcover_stale_rows{ {{- $ours -}} }) > 0
  summary: Rows that have left their table are still covered.
  description: "{{ $where }} holds {{ "{{ $value }}" }} rows that the latest snapshot left out."

tableProblem:
  expr: |
    max by (namespace, job, problem) (streamcover_table_problems{ {{- $ours -}} }) > 0
  summary: The cover may not match the tables.
  description: "The tables of {{ "{{ $labels.job }} have the problem {{ $labels.problem }}" }}. Run streamcover doctor for the remedy."

{{- /* One part of a spread graph can be too small for a tight bound, so their total must be high too. */}}
{{- $cost := printf "streamcover_cover_cost{%s}" $ours }}
{{- $bound := printf "(streamcover_limited_bound{%s} or streamcover_lower_bound{%s})" $ours $ours }}
{{- $ratio := include "streamcover.text" .Values.alerts.highCertifiedRatio.threshold }}
highCertifiedRatio:
  expr: |
    max {{ $partition }} ({{ $cost }} / {{ $bound }}) > {{ $ratio }}
    unless on (namespace, job) (
      max {{ $job }} (streamcover_graph_parts{ {{- $ours -}} }) > 1
      and sum {{ $job }} ({{ $cost }}) <= {{ $ratio }} * sum {{ $job }} ({{ $bound }})
    )
  summary: The cover may cost far more than it needs to.
  description: "{{ $where }} costs {{ "{{ $value | humanize }}" }} times its lower bound."
{{- end }}
