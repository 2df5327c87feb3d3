# PostgreSQL runs beside MLflow and listens only on a socket that the two share, so no password exists.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: mlflow
spec:
  replicas: 1
  strategy: {type: Recreate} # two servers must never open one database folder
  selector:
    matchLabels:
      app.kubernetes.io/name: mlflow
  template:
    metadata:
      labels:
        app.kubernetes.io/name: mlflow
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # they would set MLFLOW_PORT, which MLflow reads as an option
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        - name: postgres
          image: postgres:15-bookworm
          restartPolicy: Always # a sidecar: it starts before MLflow and stops after it
          args: [-c, listen_addresses=]
          env:
            - {name: POSTGRES_USER, value: mlflow}
            - {name: POSTGRES_HOST_AUTH_METHOD, value: trust}
            - {name: PGDATA, value: /var/lib/postgresql/data/mlflow}
          securityContext:
            runAsUser: 999
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {cpu: "2", memory: 2Gi}
          startupProbe:
            # On a first start a temporary server answers too; the real one is process 1.
            exec: {command: [bash, -c, grep -qx postgres /proc/1/comm && pg_isready -U mlflow]}
            periodSeconds: 3
            failureThreshold: 100
          readinessProbe:
            exec: {command: [pg_isready, -U, mlflow]}
            timeoutSeconds: 5
          livenessProbe:
            exec: {command: [pg_isready, -U, mlflow]}
            timeoutSeconds: 5
            failureThreshold: 12
          volumeMounts:
            - {name: postgres, mountPath: /var/lib/postgresql/data}
            - {name: socket, mountPath: /var/run/postgresql}
      containers:
        - name: mlflow
          image: preictal
          command:
            - mlflow
            - server
            - --backend-store-uri=postgresql+psycopg2://mlflow@/mlflow?host=/var/run/postgresql
            - --artifacts-destination=/artifacts
            - --host=0.0.0.0
            - --port=5000
            - --workers=2
            - --allowed-hosts=mlflow:5000,localhost:*,127.0.0.1:*
          env:
            - {name: MLFLOW_DISABLE_TELEMETRY, value: "true"}
            - {name: MLFLOW_SERVER_ENABLE_JOB_EXECUTION, value: "false"}
            - {name: MLFLOW_ENABLE_AI_GATEWAY, value: "false"}
            - {name: MLFLOW_MODEL_CATALOG_URI, value: ""}
          ports:
            - {name: http, containerPort: 5000}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {cpu: "2", memory: 4Gi}
          startupProbe:
            httpGet: {path: /health, port: 5000}
            periodSeconds: 5
            failureThreshold: 60
          readinessProbe:
            httpGet: {path: /health, port: 5000}
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /health, port: 5000}
            timeoutSeconds: 10
            failureThreshold: 6
          volumeMounts:
            - {name: artifacts, mountPath: /artifacts}
            - {name: socket, mountPath: /var/run/postgresql}
      volumes:
        - name: postgres
          persistentVolumeClaim: {claimName: postgres}
        - name: artifacts
          persistentVolumeClaim: {claimName: artifacts}
        - name: socket
          emptyDir: {medium: Memory, sizeLimit: 1Mi}
---
apiVersion: v1
kind: Service
metadata:
  name: mlflow
spec:
  type: ClusterIP
  selector:
    app.kubernetes.io/name: mlflow
  ports:
    - {name: http, port: 5000, targetPort: http}
