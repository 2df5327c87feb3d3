# kubectl apply -k k8s        (k8s/cpu where there are no GPUs)
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - base
