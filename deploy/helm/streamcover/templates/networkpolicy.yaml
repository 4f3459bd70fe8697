{{- include "streamcover.addedValues" . -}}
{{- if .Values.networkPolicy.enabled }}
{{- $policy := .Values.networkPolicy }}
{{- $ports := list }}
{{- range splitList "," .Values.settings.bootstrap_servers }}
{{- if trim . }}
{{- $ports = append $ports (regexFind ":[0-9]+$" (trim .) | trimPrefix ":" | default "9092") }}
{{- end }}
{{- end }}
{{- $replicas := list }}
{{- if include "streamcover.api" . }}
{{- $replicas = list (dict "podSelector" (dict "matchLabels" (include "streamcover.selectorLabels" . | fromYaml))) }}
{{- end }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "streamcover.metadata" . | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "streamcover.selectorLabels" . | nindent 6 }}
  policyTypes: [Ingress, Egress]
  {{- /* A rule with an empty `from` would admit everyone. */}}
  {{- with concat ($policy.httpFrom | default list) $replicas }}
  ingress:
    - from:
        {{- toYaml . | nindent 8 }}
      ports:
        - {port: http, protocol: TCP}
  {{- end }}
  egress:
    - ports:
        - {port: 53, protocol: UDP}
        - {port: 53, protocol: TCP}
    - ports:
        {{- range $policy.kafkaPorts | default (uniq $ports) }}
        - {port: {{ int . }}, protocol: TCP}
        {{- end }}
      {{- with $policy.kafkaTo }}
      to:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    {{- with $replicas }}
    - ports:
        - {port: {{ int $.Values.settings.http_port }}, protocol: TCP}
      to:
        {{- toYaml . | nindent 8 }}
    {{- end }}
    {{- with $policy.extraEgress }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
{{- end }}
