# Any live option can be set here, as STREAMCALC_<OPTION>. Passwords go in the Secret streamcalc-credentials.
apiVersion: v1
kind: ConfigMap
metadata:
  name: streamcalc-settings
  labels:
    app.kubernetes.io/name: streamcalc
data:
  STREAMCALC_KAFKA: kafka:9092
  STREAMCALC_PREFIX: streamcalc
  STREAMCALC_SHARDS: "2" # fixed at the first run
  STREAMCALC_LOG_FORMAT: json
