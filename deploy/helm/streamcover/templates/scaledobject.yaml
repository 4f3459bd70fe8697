{{- include "streamcover.addedValues" . -}}
{{- /* KEDA would start the pods that a Job needs stopped. */}}
{{- if and .Values.keda.enabled (not .Values.job.enabled) }}
{{- $keda := .Values.keda }}
{{- $ours := include "streamcover.series" . }}
{{- $lag := include "streamcover.text" $keda.lagPerReplica }}
{{- if gt (int $keda.minReplicas) (int $keda.maxReplicas) }}
{{- fail "keda.minReplicas is above keda.maxReplicas" }}
{{- end }}
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  {{- include "streamcover.metadata" . | nindent 2 }}
spec:
  scaleTargetRef:
    name: {{ include "streamcover.fullname" . | quote }}
  minReplicaCount: {{ int $keda.minReplicas }}
  maxReplicaCount: {{ int $keda.maxReplicas }}
  advanced:
    horizontalPodAutoscalerConfig:
      behavior:
        {{- toYaml $keda.behavior | nindent 8 }}
  triggers:
    - type: prometheus
      metricType: AverageValue
      metadata:
        serverAddress: {{ required "keda.prometheusAddress is needed when keda.enabled is true" $keda.prometheusAddress | quote }}
        # The service's own lag is 0 when only transaction markers and aborted records are left.
        # A partition can use one replica at most, and a new replica cannot hasten its restore.
        # If lagging partitions share a replica, the query asks for more replicas than there are.
        {{- $waiting := printf "streamcover_lag_records{%s} * ignoring (state) streamcover_partition_state{%s, state=\"running\"}" $ours $ours }}
        query: |-
          {{ $lag }} * (
            count(streamcover_build_info{ {{- $ours -}} })
            + sum(count by (instance) ({{ $waiting }} >= {{ $lag }}) - 1 > 0)
          )
          or sum(max by (partition) (clamp_max({{ $waiting }}, {{ $lag }})))
        threshold: {{ quote $lag }}
        # Missing data does not mean that there is no lag, so it keeps the number of replicas.
        ignoreNullValues: "false"
        {{- with $keda.triggerMetadata }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      {{- with $keda.authenticationRef }}
      authenticationRef:
        {{- toYaml . | nindent 8 }}
      {{- end }}
{{- end }}
