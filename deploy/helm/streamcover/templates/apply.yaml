{{- include "streamcover.addedValues" . -}}
{{- if .Values.apply.enabled }}
{{- $apply := .Values.apply }}
{{- if not (or (trim $apply.command) $apply.dryRun) }}
{{- fail "apply.enabled needs apply.command, or apply.dryRun" }}
{{- end }}
{{- $name := printf "%s-apply" (include "streamcover.fullname" . | trunc 57 | trimSuffix "-") }}
{{- /* The name label differs, so that nothing which selects the service's pods finds this one. */}}
{{- $own := dict "app.kubernetes.io/name" (printf "%s-apply" .Chart.Name) }}
{{- $selector := merge (dict) $own (include "streamcover.selectorLabels" . | fromYaml) }}
{{- $labels := merge (dict) $own (include "streamcover.labels" . | fromYaml) }}
{{- $metadata := dict "name" $name "namespace" .Release.Namespace "labels" $labels }}

{{- $args := list "apply" (printf "--command=%s" $apply.command) }}
{{- range $flag := list "concurrency" "timeout" }}
{{- $args = append $args (printf "--%s=%s" $flag (include "streamcover.text" (get $apply $flag))) }}
{{- end }}
{{- with $apply.graph }}{{ $args = append $args (printf "--graph=%s" .) }}{{ end }}
{{- if $apply.dryRun }}{{ $args = append $args "--dry-run" }}{{ end }}
{{- $mounts := list (dict "name" "apply-home" "mountPath" "/home/apply") }}
{{- $volumes := list (dict "name" "apply-home" "emptyDir" (dict "sizeLimit" "256Mi")) }}
{{- with $apply.stateClaim }}
{{- $args = append $args "--state-file=/var/lib/streamcover/apply.db" }}
{{- $mounts = append $mounts (dict "name" "apply-state" "mountPath" "/var/lib/streamcover") }}
{{- $volumes = append $volumes (dict "name" "apply-state" "persistentVolumeClaim" (dict "claimName" .)) }}
{{- end }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- toYaml $metadata | nindent 2 }}
spec:
  # Two at once could undo each other's commands.
  replicas: 1
  strategy:
    type: Recreate
  selector:
    matchLabels:
      {{- toYaml $selector | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (dict) $labels .Values.podLabels | toYaml | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: {{ $name }}
      {{- include "streamcover.pod" . | nindent 6 }}
      containers:
        - name: apply
          image: {{ $apply.image | default (include "streamcover.image" .) | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            {{- /* Kubernetes expands $(NAME) in an argument, and reads $$ as one dollar sign. */}}
            {{- range $args }}
            - {{ replace "$" "$$" . | toJson }}
            {{- end }}
          env:
            {{- include "streamcover.env" . | nindent 12 }}
            # The root is read-only, and tools such as kubectl keep a cache.
            - {name: HOME, value: /home/apply}
            {{- with $apply.extraEnv }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          ports:
            - name: http
              containerPort: {{ int .Values.settings.http_port }}
          # A restart does not mend a command that fails, and it would hold up the other vertices.
          # So the pod is restarted only if it stops answering, and any fault makes it unready.
          {{- range $probe, $path := dict "startup" "/metrics" "liveness" "/metrics" "readiness" "/readyz" }}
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
            {{- toYaml $apply.resources | nindent 12 }}
      {{- include "streamcover.volumes" (list . $mounts $volumes) | nindent 6 }}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- merge (dict "annotations" $apply.serviceAccountAnnotations) $metadata | toYaml | nindent 2 }}
automountServiceAccountToken: true
{{- with $apply.rules }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- toYaml $metadata | nindent 2 }}
rules:
  {{- toYaml . | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- toYaml $metadata | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name }}}
subjects:
  - {kind: ServiceAccount, name: {{ $name }}, namespace: {{ quote $.Release.Namespace }}}
{{- end }}
{{- if .Values.serviceMonitor.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  {{- merge (deepCopy $metadata) (pick .Values.serviceMonitor "labels") | toYaml | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- toYaml $selector | nindent 6 }}
  podMetricsEndpoints:
    - port: http
      path: /metrics
      interval: {{ .Values.serviceMonitor.interval }}
{{- end }}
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
  {{- with .Values.networkPolicy.httpFrom }}
  ingress:
    - from:
        {{- toYaml . | nindent 8 }}
      ports:
        - {port: http, protocol: TCP}
  {{- end }}
  egress:
    {{- include "streamcover.kafkaEgress" . | nindent 4 }}
    {{- with concat (.Values.networkPolicy.extraEgress | default list) $apply.egress }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
{{- end }}
{{- end }}
