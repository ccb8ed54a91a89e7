{{- if .Values.secrets }}
apiVersion: v1
kind: Secret
metadata:
  {{- include "fleetverdict.metadata" (dict "root" . "suffix" "-variables") | nindent 2 }}
data:
  {{- range $name, $value := .Values.secrets }}
  {{ quote $name }}: {{ b64enc $value | quote }}
  {{- end }}
{{- end }}
