{{/* Refuses values that would render, and then fail in the cluster. */}}
{{- define "streamcover.checks" -}}
{{- $untouched := dict "repository" "streamcover" "tag" "" "digest" "" "pullPolicy" "IfNotPresent" }}
{{- if and .Release.IsInstall (deepEqual .Values.image $untouched) (not .Values.imagePullSecrets) }}
{{- fail "no image is published: build one from the Dockerfile, and set image.repository. If streamcover is already on the nodes, set image.pullPolicy to Never" }}
{{- end }}

{{- $given := dict }}
{{- range $name, $value := merge (dict) .Values.secrets .Values.settings }}
{{- if $value }}{{ $_ := set $given $name $value }}{{ end }}
{{- end }}
{{- range .Values.extraEnv }}
{{- $_ := set $given (trimPrefix "STREAMCOVER_" .name | lower) (.value | default "from elsewhere") }}
{{- end }}

{{- /* A TOML file can hold any setting. */}}
{{- if not $given.config }}
{{- if and .Values.settings.api_enabled (not (or $given.api_token $given.api_token_file)) }}
{{- fail "settings.api_enabled needs a token: set secrets.api_token_file" }}
{{- end }}
{{- if and (gt (int .Values.settings.repartition_spread) 1) (not $given.repartition) }}
{{- fail "settings.repartition_spread needs settings.repartition" }}
{{- end }}
{{- if hasPrefix "SASL" (.Values.settings.security_protocol | default "") }}
{{- $mechanism := required "settings.security_protocol needs settings.sasl_mechanism" $given.sasl_mechanism }}
{{- if eq $mechanism "OAUTHBEARER" }}
{{- if not (or $given.sasl_token_file $given.sasl_token_provider) }}
{{- fail "OAUTHBEARER needs secrets.sasl_token_file or settings.sasl_token_provider" }}
{{- end }}
{{- else if .Values.settings.sasl_mechanism }}
{{- if not (and $given.sasl_username (or $given.sasl_password $given.sasl_password_file)) }}
{{- fail (printf "%s needs settings.sasl_username and secrets.sasl_password_file" $mechanism) }}
{{- end }}
{{- end }}
{{- end }}
{{- end }}
{{- end }}
