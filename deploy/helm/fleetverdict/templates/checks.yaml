{{- /* Refuses values with which the workers could not start, or nobody could use them. It renders nothing. */ -}}
{{- $_ := required "set image to the one that you built from deploy/Dockerfile" .Values.image }}
{{- $_ := required "set broker to Kafka's HOST:PORT" .Values.broker }}
{{- $file := required "give the TOML file, as with --set-file config=fleet.toml" .Values.config | trimPrefix "\ufeff" | fromToml }}
{{- with $file.Error }}
  {{- fail (printf "config must be the text of a TOML file, as from --set-file config=fleet.toml: %s" .) }}
{{- end }}

{{- range $name, $_ := .Values.settings }}
  {{- if regexMatch "(^|_)(token|password|secret)$|^notify$" $name }}
    {{- fail (printf "settings.%s is a secret; give it as secrets.FLEETVERDICT_%s" $name (upper $name)) }}
  {{- else if has $name (list "broker" "peer_host") }}
    {{- fail (printf "leave out settings.%s, which the chart sets" $name) }}
  {{- end }}
{{- end }}

{{- /* The keys of an existing Secret cannot be seen from here. */ -}}
{{- if not .Values.existingSecret }}
  {{- if not (or .Values.secrets.FLEETVERDICT_TOKEN $file.users $file.proxy) }}
    {{- fail "nobody could sign in: set secrets.FLEETVERDICT_TOKEN or existingSecret, or put [[users]] in config" }}
  {{- end }}
  {{- range regexFindAll `"(token|url|secret)_variable":"\w+"` (pick $file "users" "notify" "proxy" | toJson) -1 }}
    {{- $variable := splitList ":" . | last | trimAll `"` }}
    {{- if not (hasKey $.Values.secrets $variable) }}
      {{- fail (printf "config names the variable %s; set secrets.%[1]s or existingSecret" $variable) }}
    {{- end }}
  {{- end }}
{{- end }}

{{- if .Values.serviceMonitor.enabled }}
  {{- $key := .Values.serviceMonitor.tokenKey }}
  {{- $closed := dig "token_for_reading" (dig "service" "token_for_reading" false $file) .Values.settings }}
  {{- if and (eq (toString $closed) "true") (not $key) }}
    {{- fail "with token_for_reading, Prometheus needs a token: set serviceMonitor.tokenKey" }}
  {{- else if and $key (not (or .Values.existingSecret (hasKey .Values.secrets $key))) }}
    {{- fail (printf "serviceMonitor.tokenKey is %s; set secrets.%[1]s or existingSecret" $key) }}
  {{- end }}
{{- end }}
