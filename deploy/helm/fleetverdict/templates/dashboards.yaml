{{- if .Values.dashboards.enabled }}
{{- $shipped := "http://127.0.0.1:8480" }}
{{- $url := .Values.settings.advertised_url | default (dig "service" "advertised_url" $shipped (trimPrefix "\ufeff" .Values.config | fromToml)) }}
{{- range $path, $_ := .Files.Glob "files/dashboards/*.json" }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- $suffix := printf "-dashboard-%s" (base $path | trimSuffix ".json") }}
  {{- include "fleetverdict.metadata" (dict "root" $ "suffix" $suffix "labels" $.Values.dashboards.labels) | nindent 2 }}
data:
  fleetverdict-{{ base $path }}: {{ $.Files.Get $path | replace (toJson $shipped) (trimSuffix "/" $url | toJson) | quote }}
{{- else }}
{{- fail "files/dashboards has no dashboards; check the chart out with its symbolic links" }}
{{- end }}
{{- end }}
