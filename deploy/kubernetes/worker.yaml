# Workers have no disk of their own: everything comes from Kafka.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: meshcast-worker
spec:
  replicas: 2
  selector:
    matchLabels: { app: meshcast, role: worker }
  template:
    metadata:
      labels: { app: meshcast, role: worker }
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
          args: [serve, -w, /data/workspace, --kafka, $(KAFKA), --role, worker, --host, 0.0.0.0, --log-format, json]
          envFrom:
            - configMapRef: { name: meshcast }
            - secretRef: { name: meshcast, optional: true }
          ports: [{ name: http, containerPort: 8000 }]
          startupProbe: { httpGet: { path: /healthz, port: http }, periodSeconds: 5, failureThreshold: 60 }
          livenessProbe: { httpGet: { path: /healthz, port: http }, timeoutSeconds: 10, failureThreshold: 6 }
          readinessProbe: { httpGet: { path: /readyz, port: http }, timeoutSeconds: 10 }
          resources:
            requests: { cpu: 500m, memory: 1Gi }
            limits: { memory: 4Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: scratch, mountPath: /tmp }
      volumes: [{ name: scratch, emptyDir: {} }]
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: meshcast-worker
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app: meshcast, role: worker }
