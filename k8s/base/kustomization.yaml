apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: preictal
resources:
  - namespace.yaml
  - volumes.yaml
  - network.yaml
  - mlflow.yaml
  - dashboard.yaml
  - fetch.yaml
  - job.yaml
images:
  - name: preictal
    newName: preictal # where you pushed the image that the Dockerfile builds
    newTag: 0.4.0
configMapGenerator:
  - name: sweep
    files:
      - sweep.yaml
      - run-sweep.sh
generatorOptions:
  disableNameSuffixHash: true # kustomize would not rewrite the name inside a RayJob
