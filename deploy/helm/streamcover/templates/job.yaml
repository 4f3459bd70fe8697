{{- include "streamcover.addedValues" . -}}
{{- if .Values.job.enabled }}
{{- $job := .Values.job }}
{{- if not $job.args }}
{{- fail "job.enabled needs job.args, such as [move, --yes]" }}
{{- end }}
{{- /* A Job cannot be changed, so each revision of the release gets a new one. */}}
{{- $name := printf "%s-job-%d" (include "streamcover.fullname" . | trunc 52 | trimSuffix "-") .Release.Revision }}
{{- /* The name label differs, so that nothing which selects the service's pods finds this one. */}}
{{- $own := dict "app.kubernetes.io/name" (printf "%s-job" .Chart.Name) }}
{{- $selector := merge (dict) $own (include "streamcover.selectorLabels" . | fromYaml) }}
{{- $labels := merge (dict) $own (include "streamcover.labels" . | fromYaml) }}
{{- $metadata := dict "name" $name "namespace" .Release.Namespace "labels" $labels }}
apiVersion: batch/v1
kind: Job
metadata:
  {{- toYaml $metadata | nindent 2 }}
spec:
  backoffLimit: {{ int $job.backoffLimit }}
  template:
    metadata:
      labels:
        {{- merge (dict) $labels .Values.podLabels | toYaml | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      restartPolicy: Never
      serviceAccountName: {{ include "streamcover.serviceAccountName" . | quote }}
      automountServiceAccountToken: false
      {{- include "streamcover.pod" . | nindent 6 }}
      containers:
        - name: job
          image: {{ include "streamcover.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            {{- /* Kubernetes expands $(NAME) in an argument, and reads $$ as one dollar sign. */}}
            {{- range $job.args }}
            - {{ include "streamcover.text" . | replace "$" "$$" | toJson }}
            {{- end }}
          env:
            {{- include "streamcover.env" . | nindent 12 }}
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            {{- toYaml .Values.securityContext | nindent 12 }}
          resources:
            {{- toYaml ($job.resources | default .Values.resources) | nindent 12 }}
      {{- /* The root is read-only, so Python puts temporary files in /var/tmp. */}}
      {{- $mounts := list (dict "name" "streamcover-scratch" "mountPath" "/var/tmp") }}
      {{- $volumes := list (dict "name" "streamcover-scratch" "emptyDir" (dict)) }}
      {{- include "streamcover.volumes" (list . $mounts $volumes) | nindent 6 }}
{{- if .Values.networkPolicy.enabled }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- toYaml $metadata | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- toYaml $selector | nindent 6 }}
  policyTypes: [Ingress, Egress]
  egress:
    {{- include "streamcover.kafkaEgress" . | nindent 4 }}
    {{- with .Values.networkPolicy.extraEgress }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
{{- end }}
{{- end }}
