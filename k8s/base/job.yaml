# To resume or extend the sweep, delete this RayJob and apply again: the ledger is on the workspace volume.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: sweep
spec:
  entrypoint: bash /etc/preictal/run-sweep.sh
  # Each try gets a new cluster, and resumes. So it starts from the current ConfigMap.
  # The operator makes no new try once a head has been silent for its RAYJOB_STATUS_CHECK_TIMEOUT_SECONDS, 300 by
  # default. Raise that, or the loss of the head's node ends the job: see docs/cluster.md.
  backoffLimit: 6
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 600
  submissionMode: K8sJobMode
  submitterPodTemplate:
    metadata:
      labels:
        app.kubernetes.io/name: submitter
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: ray-job-submitter
          image: preictal
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {cpu: "1", memory: 1Gi}
  rayClusterSpec:
    rayVersion: 2.61.0
    authOptions:
      mode: token # the operator makes the Secret
    enableInTreeAutoscaling: true
    autoscalerOptions:
      version: v2
      idleTimeoutSeconds: 300
      securityContext:
        allowPrivilegeEscalation: false
        capabilities: {drop: [ALL]}
      resources:
        requests: {cpu: 250m, memory: 1Gi} # using more than was requested would get the head evicted
        limits: {cpu: 500m, memory: 1Gi}
    headGroupSpec:
      serviceType: ClusterIP
      rayStartParams:
        num-cpus: "0" # the head runs the driver, and no trials
        disable-usage-stats: "true"
      template:
        metadata:
          labels: {app.kubernetes.io/part-of: ray}
          annotations:
            cluster-autoscaler.kubernetes.io/safe-to-evict: "false"
            karpenter.sh/do-not-disrupt: "true"
        spec:
          restartPolicy: Never
          enableServiceLinks: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 1000
            runAsGroup: 1000
            fsGroup: 1000
            fsGroupChangePolicy: OnRootMismatch
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: ray-head
              image: preictal
              env:
                - {name: RAY_USAGE_STATS_ENABLED, value: "0"}
                - {name: RAY_USAGE_STATS_REPORT_URL, value: none}
                - {name: MLFLOW_DISABLE_TELEMETRY, value: "true"}
                - {name: MLFLOW_TRACKING_URI, value: "http://mlflow:5000"}
                - {name: PREICTAL_WORKSPACE, value: /workspace}
                - {name: DATA_READY, value: /data/chbmit.ready}
                - {name: DATA_FAILED, value: /data/chbmit.failed}
              ports:
                - {name: gcs-server, containerPort: 6379}
                - {name: dashboard, containerPort: 8265}
              securityContext:
                allowPrivilegeEscalation: false
                capabilities: {drop: [ALL]}
              resources:
                requests: {cpu: "2", memory: 8Gi, ephemeral-storage: 5Gi} # Ray's logs
                limits: {cpu: "4", memory: 8Gi}
              readinessProbe:
                httpGet: {path: /api/healthz, port: 52365}
                initialDelaySeconds: 10
                timeoutSeconds: 5
              livenessProbe:
                httpGet: {path: /api/healthz, port: 52365}
                initialDelaySeconds: 60
                timeoutSeconds: 10
                failureThreshold: 30
              volumeMounts:
                - {name: data, mountPath: /data, readOnly: true}
                - {name: workspace, mountPath: /workspace}
                - {name: sweep, mountPath: /etc/preictal, readOnly: true}
          volumes:
            - name: data
              persistentVolumeClaim: {claimName: data}
            - name: workspace
              persistentVolumeClaim: {claimName: workspace}
            - name: sweep
              configMap: {name: sweep}
    workerGroupSpecs:
      - groupName: gpu
        replicas: 0
        minReplicas: 0
        maxReplicas: 8
        rayStartParams: {}
        template:
          metadata:
            labels: {app.kubernetes.io/part-of: ray}
          spec:
            restartPolicy: Never
            automountServiceAccountToken: false
            enableServiceLinks: false
            tolerations:
              - {key: nvidia.com/gpu, operator: Exists, effect: NoSchedule}
            securityContext:
              runAsNonRoot: true
              runAsUser: 1000
              runAsGroup: 1000
              seccompProfile: {type: RuntimeDefault}
            containers:
              - name: ray-worker
                image: preictal
                env:
                  - {name: RAY_USAGE_STATS_ENABLED, value: "0"}
                  - {name: PREICTAL_CACHE, value: /cache}
                  - {name: PREICTAL_CACHE_GB, value: "60"}
                securityContext:
                  allowPrivilegeEscalation: false
                  capabilities: {drop: [ALL]}
                resources:
                  # A pod that uses more of its node's disk than it requested is the first to be evicted.
                  requests: {cpu: "4", memory: 24Gi, ephemeral-storage: 75Gi, nvidia.com/gpu: "1"}
                  limits: {cpu: "4", memory: 24Gi, nvidia.com/gpu: "1"}
                readinessProbe:
                  httpGet: {path: /api/healthz, port: 52365}
                  initialDelaySeconds: 10
                  timeoutSeconds: 5
                livenessProbe:
                  httpGet: {path: /api/healthz, port: 52365}
                  initialDelaySeconds: 60
                  timeoutSeconds: 10
                  failureThreshold: 30
                volumeMounts:
                  - {name: data, mountPath: /data, readOnly: true}
                  - {name: cache, mountPath: /cache}
            volumes:
              - name: data
                persistentVolumeClaim: {claimName: data}
              - name: cache
                emptyDir: {sizeLimit: 70Gi}
---
# A drain of the head's node waits for the sweep. To go ahead, delete the RayJob, and apply again afterwards.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: ray-head
spec:
  minAvailable: 1 # the only form that works for a pod whose owner cannot be scaled
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/part-of: ray, ray.io/node-type: head}
