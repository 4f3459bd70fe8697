{{- include "streamcover.addedValues" . -}}
{{- if .Values.networkPolicy.enabled }}
{{- $policy := .Values.networkPolicy }}
{{- $keda := list }}
{{- with $policy.kedaNamespace }}
{{- $keda = list (dict "namespaceSelector" (dict "matchLabels" (dict "kubernetes.io/metadata.name" .))) }}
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
  {{- with concat ($policy.httpFrom | default list) $keda $replicas }}
  ingress:
    - from:
        {{- toYaml . | nindent 8 }}
      ports:
        - {port: http, protocol: TCP}
  {{- end }}
  egress:
    {{- include "streamcover.kafkaEgress" . | nindent 4 }}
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
