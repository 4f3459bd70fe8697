{{/*
Every template starts with this. `helm upgrade --reuse-values` replaces values.yaml with the values
of the installed release, so it lacks any value that was added since. This gives each such value its
default. added-values.yaml lists a map before the values in it.
*/}}
{{- define "streamcover.addedValues" -}}
{{- range (.Files.Get "added-values.yaml" | fromYaml).values }}
{{- $parent := $.Values }}
{{- range initial .path }}{{ $parent = get $parent . }}{{ end }}
{{- if kindIs "invalid" (index $parent (last .path)) }}{{ $_ := set $parent (last .path) .default }}{{ end }}
{{- end }}
{{- end }}

{{- define "streamcover.fullname" -}}
{{- $name := ternary .Release.Name (printf "%s-%s" .Release.Name .Chart.Name) (contains .Chart.Name .Release.Name) -}}
{{- .Values.fullnameOverride | default $name | trunc 63 | trimSuffix "-" -}}
{{- end }}

{{- define "streamcover.selectorLabels" -}}
app.kubernetes.io/name: {{ .Chart.Name }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "streamcover.labels" -}}
{{ include "streamcover.selectorLabels" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- end }}

{{- define "streamcover.metadata" -}}
name: {{ include "streamcover.fullname" . | quote }}
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "streamcover.labels" . | nindent 2 }}
{{- end }}

{{- define "streamcover.serviceAccountName" -}}
{{- .Values.serviceAccount.name | default (ternary (include "streamcover.fullname" .) "default" .Values.serviceAccount.create) -}}
{{- end }}

{{/* A value as text. Helm reads numbers as floats, and would print 50000000 as 5e+07. */}}
{{- define "streamcover.text" -}}
{{- if kindIs "string" . }}{{ . }}
{{- else if kindIs "slice" . }}{{ join "," . }}
{{- else }}{{ toJson . }}
{{- end }}
{{- end }}

{{/* The job label. It holds the namespace, so that releases with one name stay apart. */}}
{{- define "streamcover.job" -}}
{{ .Release.Namespace }}/{{ include "streamcover.fullname" . }}
{{- end }}

{{/* PromQL label matchers for the series of this release. */}}
{{- define "streamcover.series" -}}
{{- .Values.metricsSelector | default (printf "namespace=%q, job=%q" .Release.Namespace (include "streamcover.job" .)) -}}
{{- end }}

{{/* Not empty if the query API may be on. Replicas then ask each other, at their pods' addresses. */}}
{{- define "streamcover.api" -}}
{{- if or .Values.settings.api_enabled .Values.secrets.api_token_file }}on{{ end }}
{{- range .Values.extraEnv }}
{{- if has .name (list "STREAMCOVER_API_ENABLED" "STREAMCOVER_CONFIG") }}on{{ end }}
{{- end }}
{{- end }}

{{- define "streamcover.env" -}}
- name: STREAMCOVER_HTTP_HOST
  value: {{ .Values.settings.http_host | default "0.0.0.0" | quote }}
{{- /* A pod keeps its name when its container restarts. */}}
{{- $fromPod := dict "INSTANCE_ID" "metadata.name" }}
{{- if and (include "streamcover.api" .) (not .Values.settings.api_advertised_host) }}
{{- $_ := set $fromPod "API_ADVERTISED_HOST" "status.podIP" }}
{{- end }}
{{- range .Values.extraEnv }}{{ $_ := unset $fromPod (trimPrefix "STREAMCOVER_" .name) }}{{ end }}
{{- range $name, $field := $fromPod }}
- name: STREAMCOVER_{{ $name }}
  valueFrom:
    fieldRef: {fieldPath: {{ $field }}}
{{- end }}
{{- range $name, $value := omit .Values.settings "http_host" }}
{{- if not (kindIs "invalid" $value) }}
{{- $text := include "streamcover.text" $value }}
{{- /* YAML reads a bare `off` as false. */}}
{{- if and (eq $name "effort") (eq $text "false") }}{{ $text = "off" }}{{ end }}
- name: STREAMCOVER_{{ upper $name }}
  {{- /* Kubernetes expands $(NAME) in a value, and reads $$ as one dollar sign. */}}
  value: {{ $text | replace "$" "$$" | toJson }}
{{- end }}
{{- end }}
{{- range $name, $_ := .Values.secrets }}
{{- if get $.Values.settings $name }}
{{- fail (printf "%s is in both settings and secrets: keep one" $name) }}
{{- end }}
- name: STREAMCOVER_{{ upper $name }}
  value: /etc/streamcover/secrets/{{ $name }}
{{- end }}
{{- with .Values.extraEnv }}
{{ toYaml . }}
{{- end }}
{{- end }}

{{- define "streamcover.image" -}}
{{- with .Values.image }}{{ .repository }}:{{ .tag | default $.Chart.AppVersion }}{{ with .digest }}@{{ . }}{{ end }}{{ end }}
{{- end }}

{{/* The fields of a pod's spec that the service and `apply` share. */}}
{{- define "streamcover.pod" -}}
# A Service named streamcover-http would set STREAMCOVER_HTTP_PORT to a tcp:// address.
enableServiceLinks: false
securityContext:
  {{- toYaml .Values.podSecurityContext | nindent 2 }}
{{- range $field := list "imagePullSecrets" "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
{{- with get $.Values $field }}
{{ dict $field . | toYaml }}
{{- end }}
{{- end }}
{{- end }}

{{/*
The end of a pod's spec: its only container's mounts, and its volumes. It takes a list of the root,
the pod's own mounts and its own volumes, and adds the secrets and the extra ones.
*/}}
{{- define "streamcover.volumes" -}}
{{- $values := (index . 0).Values }}
{{- $mounts := index . 1 }}
{{- $volumes := index . 2 }}
{{- with $values.secrets }}
{{- $sources := list }}
{{- range $setting, $secret := . }}
{{- $items := list (dict "key" $secret.key "path" $setting) }}
{{- $sources = append $sources (dict "secret" (dict "name" $secret.name "items" $items)) }}
{{- end }}
{{- $mounts = append $mounts (dict "name" "secrets" "mountPath" "/etc/streamcover/secrets" "readOnly" true) }}
{{- $volumes = append $volumes (dict "name" "secrets" "projected" (dict "defaultMode" 0440 "sources" $sources)) }}
{{- end }}
{{- with concat $mounts ($values.extraVolumeMounts | default list) }}
    volumeMounts:
      {{- toYaml . | nindent 6 }}
{{- end }}
{{- with concat $volumes ($values.extraVolumes | default list) }}
volumes:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}

{{/* A network policy's rules for reaching DNS and the brokers. */}}
{{- define "streamcover.kafkaEgress" -}}
{{- $ports := list }}
{{- range splitList "," .Values.settings.bootstrap_servers }}
{{- if trim . }}
{{- $ports = append $ports (regexFind ":[0-9]+$" (trim .) | trimPrefix ":" | default "9092") }}
{{- end }}
{{- end -}}
- ports:
    - {port: 53, protocol: UDP}
    - {port: 53, protocol: TCP}
- ports:
    {{- range .Values.networkPolicy.kafkaPorts | default (uniq $ports) }}
    - {port: {{ int . }}, protocol: TCP}
    {{- end }}
  {{- with .Values.networkPolicy.kafkaTo }}
  to:
    {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end }}
