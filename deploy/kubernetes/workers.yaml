# Workers keep their state in Kafka, so they need no volume claim and no stable name.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: streamcalc-worker
  labels:
    app.kubernetes.io/name: streamcalc
    app.kubernetes.io/component: worker
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels:
      app.kubernetes.io/name: streamcalc
      app.kubernetes.io/component: worker
  template:
    metadata:
      labels:
        app.kubernetes.io/name: streamcalc
        app.kubernetes.io/component: worker
    spec:
      terminationGracePeriodSeconds: 40 # a worker takes up to 20 for its last checkpoint
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: streamcalc
              app.kubernetes.io/component: worker
      automountServiceAccountToken: false
      enableServiceLinks: false # they would add variables that begin STREAMCALC_
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: streamcalc:0.3.0
          args: [run, --indices, /etc/streamcalc/indices, --http, "0.0.0.0:8471"]
          envFrom:
            - configMapRef: {name: streamcalc-settings}
            - secretRef: {name: streamcalc-credentials, optional: true}
          ports:
            - {name: http, containerPort: 8471}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          startupProbe: # the port opens once the definitions are loaded
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 2Gi} # none on CPU, where throttling would delay cuts
          volumeMounts:
            - {name: indices, mountPath: /etc/streamcalc/indices, readOnly: true}
            - {name: calendars, mountPath: /etc/streamcalc/indices/calendars, readOnly: true}
            - {name: tls, mountPath: /etc/streamcalc/tls, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: indices
          configMap: {name: streamcalc-indices}
        - name: calendars
          configMap: {name: streamcalc-calendars, optional: true}
        - name: tls
          secret: {secretName: streamcalc-tls, optional: true, defaultMode: 0440}
        - name: tmp
          emptyDir: {}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: streamcalc-worker
  labels:
    app.kubernetes.io/name: streamcalc
    app.kubernetes.io/component: worker
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: streamcalc
      app.kubernetes.io/component: worker
---
# For Prometheus to find each worker, above all one that is not ready.
apiVersion: v1
kind: Service
metadata:
  name: streamcalc-worker
  labels:
    app.kubernetes.io/name: streamcalc
    app.kubernetes.io/component: worker
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: streamcalc
    app.kubernetes.io/component: worker
  ports:
    - {name: http, port: 8471, targetPort: http}
