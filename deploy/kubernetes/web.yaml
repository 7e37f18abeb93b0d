# Pages and the HTTP API, read from the output topics.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: meshcast-web
spec:
  replicas: 2
  selector:
    matchLabels: { app: meshcast, role: web }
  template:
    metadata:
      labels: { app: meshcast, role: web }
    spec:
      terminationGracePeriodSeconds: 40
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: meshcast
          image: meshcast
          args: [serve, -w, /data/workspace, --kafka, $(KAFKA), --role, web, --host, 0.0.0.0, --log-format, json]
          envFrom:
            - configMapRef: { name: meshcast }
            - secretRef: { name: meshcast, optional: true }
          ports: [{ name: http, containerPort: 8000 }]
          startupProbe: { httpGet: { path: /healthz, port: http }, periodSeconds: 5, failureThreshold: 60 }
          livenessProbe: { httpGet: { path: /healthz, port: http }, timeoutSeconds: 10, failureThreshold: 6 }
          readinessProbe: { httpGet: { path: /readyz, port: http }, timeoutSeconds: 10 }
          resources:
            requests: { cpu: 250m, memory: 512Mi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: scratch, mountPath: /tmp }
      volumes: [{ name: scratch, emptyDir: {} }]
---
apiVersion: v1
kind: Service
metadata:
  name: meshcast-web
spec:
  selector: { app: meshcast, role: web }
  ports: [{ name: http, port: 8000, targetPort: http }]
---
apiVersion: v1
kind: Service
metadata:
  name: meshcast-metrics
spec:
  clusterIP: None # every pod, for Prometheus
  publishNotReadyAddresses: true
  selector: { app: meshcast }
  ports: [{ name: http, port: 8000, targetPort: http }]
