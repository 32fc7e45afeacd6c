apiVersion: apps/v1
kind: Deployment
metadata:
  name: streamcalc-monitor
  labels:
    app.kubernetes.io/name: streamcalc
    app.kubernetes.io/component: monitor
spec:
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: streamcalc
      app.kubernetes.io/component: monitor
  template:
    metadata:
      labels:
        app.kubernetes.io/name: streamcalc
        app.kubernetes.io/component: monitor
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # they would add variables that begin STREAMCALC_
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: monitor
          image: streamcalc:0.3.0
          args: [monitor, --http, "0.0.0.0:8470", --token-file, /etc/streamcalc/monitor/token]
          envFrom:
            - configMapRef: {name: streamcalc-settings}
            - secretRef: {name: streamcalc-credentials, optional: true}
          ports:
            - {name: http, containerPort: 8470}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe: # the page itself says when its feed has stopped
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: 250m, memory: 256Mi}
            limits: {memory: 1Gi}
          volumeMounts:
            - {name: token, mountPath: /etc/streamcalc/monitor, readOnly: true}
            - {name: tls, mountPath: /etc/streamcalc/tls, readOnly: true}
      volumes:
        - name: token
          secret: {secretName: streamcalc-monitor, defaultMode: 0440}
        - name: tls
          secret: {secretName: streamcalc-tls, optional: true, defaultMode: 0440}
---
apiVersion: v1
kind: Service
metadata:
  name: streamcalc-monitor
  labels:
    app.kubernetes.io/name: streamcalc
    app.kubernetes.io/component: monitor
spec:
  selector:
    app.kubernetes.io/name: streamcalc
    app.kubernetes.io/component: monitor
  ports:
    - {name: http, port: 8470, targetPort: http}
