{{- include "streamcover.addedValues" . -}}
{{- include "streamcover.checks" . -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "streamcover.metadata" . | nindent 2 }}
  {{- with .Values.deploymentAnnotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- if .Values.job.enabled }}
  replicas: 0
  {{- else if not .Values.keda.enabled }}
  replicas: {{ int .Values.replicaCount }}
  {{- else if .Release.IsUpgrade }}
  {{- /* An upgrade that dropped the field would reset it to 1, until KEDA next acts. */}}
  {{- $live := lookup "apps/v1" "Deployment" .Release.Namespace (include "streamcover.fullname" .) }}
  replicas: {{ dig "spec" "replicas" 0 $live | default .Values.keda.minReplicas | int }}
  {{- end }}
  progressDeadlineSeconds: {{ int .Values.progressDeadlineSeconds }}
  minReadySeconds: {{ int .Values.minReadySeconds }}
  strategy:
    {{- if eq .Values.strategy.type "Recreate" }}
    type: Recreate
    {{- else }}
    {{- toYaml .Values.strategy | nindent 4 }}
    {{- end }}
  selector:
    matchLabels:
      {{- include "streamcover.selectorLabels" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "streamcover.labels" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: {{ include "streamcover.serviceAccountName" . | quote }}
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: {{ add (ceil .Values.settings.shutdown_timeout) .Values.terminationMarginSeconds }}
      {{- include "streamcover.pod" . | nindent 6 }}
      {{- with .Values.topologySpreadConstraints }}
      topologySpreadConstraints:
        {{- $pods := dict "matchLabels" (include "streamcover.selectorLabels" $ | fromYaml) }}
        {{- range . }}
        - {{ set (deepCopy .) "labelSelector" (.labelSelector | default $pods) | toYaml | indent 10 | trim }}
        {{- end }}
      {{- end }}
      containers:
        - name: streamcover
          image: {{ include "streamcover.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args: [run]
          # Settings are part of the pod template, so changing one starts a rollout.
          env:
            {{- include "streamcover.env" . | nindent 12 }}
          ports:
            - name: http
              containerPort: {{ int .Values.settings.http_port }}
          # Only readiness waits for a restore. The probes that restart a pod do not.
          {{- range $probe, $path := dict "startup" "/healthz" "liveness" "/healthz" "readiness" "/readyz" }}
          {{ $probe }}Probe:
            httpGet:
              path: {{ $path }}
              port: http
            {{- get $.Values.probes $probe | toYaml | nindent 12 }}
          {{- end }}
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            {{- toYaml .Values.securityContext | nindent 12 }}
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
      {{- /* A Protobuf schema is compiled in a temporary folder, and the root is read-only. */}}
      {{- $mounts := list }}
      {{- $volumes := list }}
      {{- if .Values.settings.schema_registry_url }}
      {{- $mounts = list (dict "name" "streamcover-scratch" "mountPath" "/var/tmp") }}
      {{- $volumes = list (dict "name" "streamcover-scratch" "emptyDir" (dict "sizeLimit" "64Mi")) }}
      {{- end }}
      {{- include "streamcover.volumes" (list . $mounts $volumes) | nindent 6 }}
