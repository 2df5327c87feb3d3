# The same, with workers that have no GPU: kubectl apply -k k8s/cpu
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../base
patches:
  - target: {group: ray.io, version: v1, kind: RayJob, name: sweep}
    patch: |
      # In place of the sweep file's resources, which ask for a share of a GPU.
      - {op: replace, path: /spec/entrypoint, value: "bash /etc/preictal/run-sweep.sh --resources {}"}
      - {op: replace, path: /spec/rayClusterSpec/workerGroupSpecs/0/groupName, value: cpu}
      - {op: remove, path: /spec/rayClusterSpec/workerGroupSpecs/0/template/spec/tolerations}
      - op: replace
        path: /spec/rayClusterSpec/workerGroupSpecs/0/template/spec/containers/0/resources
        value:
          requests: {cpu: "8", memory: 40Gi, ephemeral-storage: 75Gi}
          limits: {cpu: "8", memory: 40Gi}
