{{/* The name of the release's objects. */}}
{{- define "fleetverdict.name" -}}
{{- contains .Chart.Name .Release.Name | ternary .Release.Name (printf "%s-%s" .Release.Name .Chart.Name) | trunc 63 | trimSuffix "-" -}}
{{- end }}

{{- define "fleetverdict.selector" -}}
app.kubernetes.io/name: fleetverdict
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* An object's metadata, from `root` and the optional `suffix` and `labels`. */}}
{{- define "fleetverdict.metadata" -}}
name: {{ include "fleetverdict.name" .root }}{{ .suffix }}
namespace: {{ .root.Release.Namespace | quote }}
labels:
  {{- $own := include "fleetverdict.selector" .root | fromYaml }}
  {{- $_ := set $own "app.kubernetes.io/managed-by" .root.Release.Service }}
  {{- merge $own (.labels | default dict) | toYaml | nindent 2 }}
{{- end }}
