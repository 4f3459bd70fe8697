{{- include "streamcover.addedValues" . -}}
{{- if .Values.prometheusRule.enabled }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- merge (include "streamcover.metadata" . | fromYaml) (pick .Values.prometheusRule "labels") | toYaml | nindent 2 }}
spec:
  groups:
    - name: streamcover
      rules:
        {{- $rules := include "streamcover.alerts" . | fromYaml }}
        {{- with $rules.Error }}{{ fail . }}{{ end }}
        {{- range $key, $rule := $rules }}
        {{- $alert := get $.Values.alerts $key }}
        {{- if $alert.enabled }}
        {{- $name := printf "Streamcover%s" (title $key) }}
        - alert: {{ $name }}
          expr: |-
            {{- trim $rule.expr | nindent 12 }}
          for: {{ $alert.for }}
          labels:
            {{- merge (pick $alert "severity") $.Values.prometheusRule.alertLabels | toYaml | nindent 12 }}
          annotations:
            summary: {{ toJson $rule.summary }}
            description: {{ toJson $rule.description }}
            {{- with $.Values.prometheusRule.runbookUrl }}
            runbook_url: {{ printf "%s#%s" . (lower $name) | toJson }}
            {{- else }}
            runbook: docs/runbook.md#{{ lower $name }}
            {{- end }}
        {{- end }}
        {{- end }}
{{- end }}
