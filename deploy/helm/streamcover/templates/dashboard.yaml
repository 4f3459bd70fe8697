{{- include "streamcover.addedValues" . -}}
{{- if .Values.dashboard.enabled }}
{{- $name := printf "%s-dashboard" (include "streamcover.fullname" .) }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $name }}
  namespace: {{ .Values.dashboard.namespace | default .Release.Namespace | quote }}
  labels:
    {{- merge (include "streamcover.labels" . | fromYaml) .Values.dashboard.labels | toYaml | nindent 4 }}
  {{- with .Values.dashboard.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
data:
  streamcover.json: |
    {{- .Files.Get "dashboards/streamcover.json" | trim | nindent 4 }}
{{- end }}
